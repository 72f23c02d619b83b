import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import gramian
from app.cli import _COMMANDS
from gramian.methods import METHODS
from gramian.verbs import VERBS


def test_help_loads_no_numerical_or_server_library():
    command = [sys.executable, "-X", "importtime", "-m", "app.cli", "--help"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in ran.stdout for name in [*VERBS, "serve", "token"])
    loaded = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "scipy", "pydantic", "fastapi", "rich", "httpx"}


@pytest.mark.parametrize("command", _COMMANDS)
def test_every_command_has_help_and_stands_in_the_docs(run, command):
    assert f"usage: gramian {command}" in run(f"{command} --help").out
    assert f"`{command}" in (Path(__file__).parents[3] / "docs/command-line.md").read_text()


def test_every_option_of_every_method_is_a_flag(run):
    flags, listed = run("reduce --help").out, run("methods").out
    for method in METHODS.values():
        assert method.title in listed
        assert all(f"--{name.replace('_', '-')}" in flags for name in method.options.model_fields)


def test_reduce_saves_the_model_and_all_that_was_asked_for(run):
    ran = run(
        "reduce model.mat --order 1 --match-at 0 -o small.mat --plot p.png --report r.html --files parts"
    )
    assert "Reduced to order 1 by bt" in ran.out and "0.08311, proved" in ran.out
    small = scipy.io.loadmat("small.mat")
    assert (small["D"] - small["C"] * small["B"] / small["A"]).item() == pytest.approx(11 / 6)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "0.08311" in Path("r.html").read_text()
    assert np.load("parts/V.npy").shape == (3, 1)


def test_json_is_the_librarys_document_and_warnings_stay_out_of_it(run):
    ran = run("reduce model.mat --tolerance 1e-6 --json")
    document = json.loads(ran.out)
    assert document == gramian.reduce(gramian.load("model.mat"), tolerance=1e-6).to_dict()
    assert document["warnings"][0]["message"] in ran.err


def test_lists_and_switches_reach_the_verb(run):
    document = json.loads(run("analyze model.mat --norms h2,hinf --no-gramians --json").out)
    assert document["norms"]["hinf"] == pytest.approx(11 / 6) and "h2" in document["norms"]
    assert document["singular_values"] == []


def test_compare_and_simulate_take_a_second_system(run):
    gramian.save(gramian.System(A=np.diag([-2.0, -3]), B=[1, 1], C=[1, 1]), "rest.npz")
    assert "H2 error  0.7071" in run("compare model.mat rest.npz").out
    Path("u.json").write_text('{"kind": "step", "amplitude": 2}')
    ran = run("simulate model.mat --reduced rest.npz --horizon 1 --steps 4 --input @u.json -o y.csv -q")
    assert ran.out == ran.err == ""
    table = np.genfromtxt("y.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["mean_error"], 2 * (1 - np.exp(-np.linspace(0, 1, 5))), atol=1e-12)


def test_inspect_says_what_it_took_and_converts(run):
    scipy.io.savemat("odd[red].mat", {"A": 0.5, "B": 1, "out": 2, "N": 7, "x0": 1})
    ran = run("inspect odd[red].mat --variable C=out --variable N= --dt 0.1 -o plain.json")
    assert "1 state, 1 input, 1 output, sample time 0.1" in ran.out and "out in odd[red].mat" in ran.out
    assert "initial state" in ran.err
    assert json.loads(Path("plain.json").read_text()) == {"A": [[0.5]], "B": [[1]], "C": [[2]], "dt": 0.1}


def test_an_example_takes_its_parameters_and_replaces_no_file_unasked(run):
    assert "unstable-heat" in run("example").out
    run("example heat --grid 3")
    run("example heat --grid 4", expected=2)
    assert gramian.load("heat.mat").n_states == 9


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("reduce model.mat --method bt-quadratic", 1, "cannot reduce"),
        ("reduce model.mat --order 1 --tolerance 1", 2, "not both"),
        ("reduce model.mat --ord 1", 2, "unrecognized"),
        ("reduce model.mat --tolerance nan", 2, "finite"),
        ("reduce model.mat --variable C", 2, "FIELD=NAME"),
        ("reduce model.mat --detach", 2, "needs --server"),
        ("simulate model.mat --horizon 1 --input {", 2, "not valid JSON"),
        ("reduce absent.mat -o small.txt", 2, "must end in"),
        ("reduce absent.mat --plot absent/p.png", 2, "folder that exists"),
        ("reduce model.mat -o ./model.mat", 2, "overwrite an input"),
        ("reduce absent.mat", 3, "no such file"),
        ("reduce model.mat --files model.mat", 3, "model.mat"),
    ],
)
def test_a_failure_has_a_message_and_an_exit_code(run, line, code, message):
    before = Path("model.mat").read_bytes()
    ran = run(line, expected=code)
    assert message in ran.err and ran.out == ""
    assert Path("model.mat").read_bytes() == before


def test_a_failure_is_json_too_where_json_was_asked_for(run):
    gramian.save(gramian.System(-1, 1, 1, N=[[[1.5]]]), "wild.npz")
    assert json.loads(run("reduce wild.npz --json", expected=1).out)["code"] == "unstable_system"
