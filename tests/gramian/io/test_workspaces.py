"""MATLAB, Octave, Modelica and NumPy."""

import pickle

import h5py
import matio
import numpy as np
import pytest
import scipy.sparse as sp
from matio.utils.matclass import MatlabOpaque

from tests.gramian.io.files import MODEL, N1, N2, A, B, C, assert_holds, cell, codes, mat, npy, npz, written


def record(name, kind, body="", **keywords):
    head = "".join(f"# {key}: {value}\n" for key, value in {"name": name, "type": kind, **keywords}.items())
    return f"{head}{body}\n\n"


def octave_matrix(name, X):
    rows = "".join(" " + " ".join(map(str, row)) + "\n" for row in X)
    return record(name, "matrix", rows, rows=len(X), columns=len(X[0]))


def octave_cell(name, *items):
    return record(name, "cell", "".join(items), rows=1, columns=len(items))


OCTAVE = "# Created by Octave 9.1.0\n" + "".join(octave_matrix(name, X) for name, X in MODEL.items())
OCTAVE_WORKSPACE = OCTAVE + "".join(
    [
        record("E", "diagonal matrix", "2\n3\n4\n", rows=3, columns=3),
        octave_cell(
            "N",
            record("<cell-element>", "sparse matrix", "1 2 0.5\n", nnz=1, rows=3, columns=3),
            record("<cell-element>", "int8 matrix", " 3 3\n" + "\n".join("123456789"), ndims=2),
        ),
        record("note", "string", "é\n# name: D\n# type: scalar\n1\n", elements=1, length=29),
        record(
            "g", "function handle", "@<anonymous>\n@(x) D * x\n# length: 1\n" + record("D", "scalar", "5\n")
        ),
        record("options", "scalar struct", " 1 1\n# length: 1\n" + record("M", "bool", "1\n"), ndims=2),
        record("z", "complex scalar", "(1,2)\n"),
    ]
)


@pytest.fixture
def saved_by_matio(tmp_path):
    def save(version, **variables):
        matio.save_to_mat(tmp_path / "saved.mat", variables, version=version)
        return (tmp_path / "saved.mat").read_bytes()

    return save


def state_space(Ts=0.0, delay=0.0):
    delays = np.array(
        [[(np.array([[delay]]), np.zeros((1, 1)))]], dtype=[("Input", object), ("Output", object)]
    )
    data = {
        "a": A,
        "b": B,
        "c": C,
        "d": np.eye(2),
        "e": np.empty((0, 0)),
        "Ts": np.array([[Ts]]),
        "Delay": delays,
    }
    return MatlabOpaque({"Data_": MatlabOpaque(data, "ltipack.ssdata")}, "ss")


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=["v4", "v6", "v7"])
def test_each_old_matlab_version_gives_the_system(options, upload):
    reading = upload({"model": mat(A=sp.csc_array(A), B=B, C=C, N1=N1, N2=N2, note="hello", options=options)})
    assert_holds(reading, **MODEL, N=[N1, N2])
    assert sp.issparse(reading.system.A) and reading.ignored == ["note in model"]


@pytest.mark.parametrize("noise", [cell(sp.csc_array(N1), N2), np.dstack([N1, N2])], ids=["cell", "3-D"])
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_struct_with_a_list_of_noises(version, noise, upload, saved_by_matio):
    struct = np.empty((1, 1), dtype=[(name, object) for name in "ABCN"])
    struct[0, 0] = (sp.csc_array(A), B, C, noise)
    reading = upload({"model.mat": saved_by_matio(version, plant=struct)})
    assert_holds(reading, **MODEL, N=[N1, N2])
    assert reading.taken["N"] == "plant.N in model.mat"


def test_small_integer_types_become_float64_before_any_arithmetic(upload):
    files = {"m.mat": mat(A=A.astype(np.int16), B=np.full((3, 1), 200, np.uint8), C=sp.csc_array(C > 0))}
    system = upload(files).system
    assert {X.dtype for X in system.fields().values()} == {np.dtype(float)}
    assert (system.B.T @ system.B).item() == 120_000


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_ss_object_gives_its_matrices_and_sample_time(version, upload, saved_by_matio):
    assert_holds(
        upload({"m.mat": saved_by_matio(version, sys=state_space(0.1))}), **MODEL, D=np.eye(2), dt=0.1
    )


def test_an_ss_object_speaks_for_the_matrices_that_it_was_made_from(upload, saved_by_matio):
    file = saved_by_matio("v7", **MODEL, Ts=np.array([[0.1]]), sys=state_space())
    assert_holds(upload({"m.mat": file}), **MODEL, D=np.eye(2))


def test_an_ss_object_without_a_sample_time_needs_dt(upload, saved_by_matio):
    files = {"m.mat": saved_by_matio("v7", sys=state_space(-1))}
    assert upload.refusal(files).code == "missing_sample_time"
    assert upload(files, dt=2).system.dt == 2


@pytest.mark.parametrize(
    ("model", "cause"),
    [(state_space(delay=0.3), "time delays"), (MatlabOpaque({"num": A}, "tf"), "class 'tf'")],
)
def test_an_object_that_is_no_plain_state_space_is_refused(model, cause, upload, saved_by_matio):
    assert cause in upload.refusal({"m.mat": saved_by_matio("v7", sys=model)}).message


@pytest.mark.parametrize("way", ["link", "raw storage", "virtual"])
def test_hdf5_that_points_at_another_file_is_refused(way, upload, saved_by_matio, tmp_path):
    saved_by_matio("v7.3", B=B, C=C)
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["A"] = A
    with h5py.File(tmp_path / "saved.mat", "r+") as file:
        if way == "link":
            file["A"] = h5py.ExternalLink(other, "A")
        elif way == "raw storage":
            file.create_dataset("A", (3, 3), float, external=[(other, 0, 72)])
        else:
            layout = h5py.VirtualLayout((3, 3), float)
            layout[:] = h5py.VirtualSource(other, "A", (3, 3))
            file.create_virtual_dataset("A", layout)
    assert upload.refusal({"m.mat": (tmp_path / "saved.mat").read_bytes()}).code == "external_link"


def test_hdf5_that_declares_a_vast_array_is_refused_unread(upload, saved_by_matio, tmp_path):
    saved_by_matio("v7.3", **MODEL)
    with h5py.File(tmp_path / "saved.mat", "r+") as file:
        file.create_dataset("E", (10**6, 10**6), float, chunks=(10, 10))
    assert upload.refusal({"m.mat": (tmp_path / "saved.mat").read_bytes()}).code == "too_large"


def test_one_odd_hdf5_variable_does_not_spoil_the_others(upload, saved_by_matio, tmp_path):
    saved_by_matio("v7.3", **MODEL)
    with h5py.File(tmp_path / "saved.mat", "r+") as file:
        file["odd"] = [1.0]
    reading = upload({"m.mat": (tmp_path / "saved.mat").read_bytes()})
    assert_holds(reading, **MODEL)
    assert codes(reading) == ["unreadable_variable"]


def test_modelica_stacks_the_four_matrices(upload):
    D = np.array([[1.0, 2], [3, 4]])
    stacked = np.block([[A, B], [C, D]])
    assert_holds(upload({"dslin.mat": mat(ABCD=stacked, nx=3, options={"format": "4"})}), **MODEL, D=D)
    assert "needs nx" in upload.refusal({"dslin.mat": mat(ABCD=stacked)}).message


def test_an_octave_workspace_gives_only_its_own_variables(upload):
    N = [[[0, 0.5, 0], [0, 0, 0], [0, 0, 0]], [[1, 4, 7], [2, 5, 8], [3, 6, 9]]]
    assert_holds(upload({"saved": OCTAVE_WORKSPACE}), **MODEL, E=np.diag([2, 3, 4]), N=N)


def test_octave_stores_a_range_by_its_ends(upload):
    text = record("C", "double_range", "# base, limit, increment\n1 2.2 0.5\n")
    assert upload.beside("C.txt", text).system.C.tolist() == [[1, 1.5, 2]]


def test_an_octave_ss_object_keeps_its_sample_time(upload):
    def instance(name, classname, **fields):
        cells = "".join(octave_cell(key, value) for key, value in fields.items())
        return record(name, "class", cells, classname=classname, length=len(fields))

    matrices = {name.lower(): octave_matrix("<cell-element>", X) for name, X in MODEL.items()}
    lti = instance("<cell-element>", "lti", tsam=record("<cell-element>", "scalar", "0.25\n"))
    assert_holds(upload({"sys.txt": instance("sys", "ss", **matrices, lti=lti)}), **MODEL, dt=0.25)


@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csr_matrix])
def test_scipy_sparse_npz_in_each_format(format, kind, upload):
    reading = upload.beside("A.npz", written(sp.save_npz, kind(A).asformat(format)))
    assert_holds(reading, **MODEL)
    assert sp.issparse(reading.system.A) and reading.ignored == []


def test_sparse_parts_without_their_format_are_not_guessed(upload):
    X = sp.csc_array(A)
    file = npz(A_data=X.data, A_indices=X.indices, A_indptr=X.indptr, A_shape=X.shape, B=B, C=C)
    assert "by rows or by columns" in upload.refusal({"m.npz": file}).message


def test_sparse_indices_outside_the_matrix_are_refused(upload):
    file = npz(data=[1.0], indices=[10**6], indptr=[0, 1, 1, 1], shape=[3, 3], format="csr")
    assert "from 0 to 2" in upload.refusal({"A.npz": file}).message


def test_numpy_arrays_in_any_order_and_byte_order(upload):
    files = {"A.npy": npy(np.asfortranarray(A)), "B.npy": npy(B.astype(">f4")), "C.npz": written(np.savez, C)}
    assert_holds(upload(files), **MODEL)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A file was unpickled.",)


@pytest.mark.parametrize(
    "content", [npy(np.array([Tripwire()])), npz(A=np.array([Tripwire()])), pickle.dumps(Tripwire())], ids=len
)
def test_nothing_is_unpickled(content, upload):
    assert "never opened" in upload.refusal({"A": content}).message


@pytest.mark.parametrize(
    ("write", "axis"), [(mat, 2), (npz, 0)], ids=["MATLAB stacks last", "NumPy stacks first"]
)
def test_a_cube_follows_its_program_and_says_so(write, axis, upload):
    reading = upload({"model": write(**MODEL, N=np.stack([N1, N2, A], axis))})
    assert_holds(reading, **MODEL, N=[N1, N2, A])
    assert codes(reading) == ["ambiguous_axis"]


@pytest.mark.parametrize("write", [mat, npz])
@pytest.mark.parametrize("axis", [0, 2])
def test_any_other_stack_is_split_along_the_axis_that_fits(write, axis, upload):
    reading = upload({"model": write(**MODEL, N=np.stack([N1, N2], axis))})
    assert_holds(reading, **MODEL, N=[N1, N2])
    assert reading.warnings == []
