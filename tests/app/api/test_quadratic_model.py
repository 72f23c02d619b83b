"""A published model with a linear and a quadratic output, from its file to its reduced model, over HTTP."""

import json

import numpy as np
import scipy.io

from gramian import System
from tests import quadratic
from tests.servers import Server, ok, result_of, submit


def test_the_advection_diffusion_model_reduces_through_the_api(data, tmp_path):
    path = data / "quadratic" / "AdvecDiff_n300.mat"
    files = {"files": (path.name, path.read_bytes())}
    with Server(tmp_path) as server:
        http = server.http
        names = {"variables": json.dumps({"C": "Clin", "M": ["Mquad"]})}
        system = ok(http.post("/v1/systems", files=files, data=names))["id"]
        result = result_of(http, submit(http, "reduce", system=system, tolerance=1e-3))
        small = ok(http.get(f"/v1/systems/{result['reduced_system']}/download", params={"format": "json"}))

    bound = result["bounds"]["h2_quadratic"]
    assert (result["method"], result["stable"]) == ("bt-quadratic", True) and result["order"] < 30
    assert (bound["rigor"], bound["input_factor"]) == ("proved", "l2_mixed")
    assert bound["value"] <= 1e-3

    raw, step = scipy.io.loadmat(path), 0.01
    full = System(raw["A"], raw["B"], raw["Clin"], M=[raw["Mquad"]])
    reduced = System(small["A"], small["B"], small["C"], M=small["M"])
    time = step * np.arange(200)
    inputs = np.column_stack([np.sin(9 * time), np.exp(-time)])
    exact, energy = quadratic.outputs(full, inputs, step), step * (inputs**2).sum()
    gap = abs(exact - quadratic.outputs(reduced, inputs, step)).max()
    assert gap <= bound["value"] * np.sqrt(energy + energy**2) < abs(exact).max() / 50
