"""Archives, and the limits of a reading."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tempfile

import numpy as np
import pytest
import scipy.sparse as sp

from gramian import TooLargeError
from gramian.io import Limits
from tests.gramian.io.files import (
    MODEL,
    A,
    B,
    C,
    assert_holds,
    csv,
    mat,
    mtx,
    npy,
    npz,
    written,
    xlsx,
    zipped,
)

ZEROS = np.zeros((400, 400))


def tarred(members, link=None):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
        if link:
            member = tarfile.TarInfo("E.npy")
            member.type, member.linkname = tarfile.SYMTYPE, link
            archive.addfile(member)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_may_mix_formats_compressions_and_clutter(pack, upload):
    members = {
        "beam/A.mtx.bz2": bz2.compress(mtx(A).encode()),
        "beam/B.csv.xz": lzma.compress(csv(B).encode()),
        "beam/rest.zip": zipped({"C.mat": mat(C=C)}),
        "__MACOSX/beam/._A.mtx": b"\0\5",
        "beam/paper.pdf": b"%PDF\0\1",
    }
    reading = upload({"download": pack(members)})
    assert_holds(reading, **MODEL)
    assert (reading.ignored, reading.warnings) == (["download/beam/paper.pdf"], [])


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_member_names_never_become_paths_and_nothing_is_left_behind(pack, upload, tmp_path, monkeypatch):
    scratch = tmp_path / "deep" / "scratch"
    scratch.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    members = {"../../A.npy": npy(A), str(tmp_path / "B.npy"): npy(B), "..\\C.npy": npy(C)}
    assert_holds(upload({"m.zip": pack(members)}), **MODEL)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["0", "deep", "scratch"]


def test_a_link_in_a_tar_archive_is_not_followed(upload, tmp_path):
    (tmp_path / "other").write_bytes(npy(A))
    archive = tarred({"m.mat": mat(**MODEL)}, link=str(tmp_path / "other"))
    assert upload.refusal({"m.tgz": archive}).code == "external_link"


def test_archives_inside_archives_end(upload):
    content = mat(**MODEL)
    for _ in range(6):
        content = gzip.compress(content)
    assert "too deep" in upload.refusal({"m.gz": content}).message


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(npy(ZEROS)),
        lambda: zipped({"A.csv": csv(ZEROS, ", ")}),
        lambda: written(np.savez_compressed, A=ZEROS),
        lambda: mat(A=ZEROS, options={"do_compression": True}),
        lambda: tarred({"A.npy": npy(ZEROS)}),
        lambda: xlsx(A=[["x" * 30_000 + str(i)] for i in range(10)]),
        lambda: "%%MatrixMarket matrix array real general\n400 400\n",
    ],
)
def test_a_small_file_cannot_unpack_beyond_the_limit(make, upload):
    content = make()
    assert len(content) < 20_000
    with pytest.raises(TooLargeError, match=r"limit of 100,000 \(unpacked_bytes\)"):
        upload({"A": content}, limits=Limits(unpacked_bytes=100_000))


@pytest.mark.parametrize(
    "content",
    [
        "%%MatrixMarket matrix coordinate real general\n1000000000 1000000000 0\n",
        json.dumps({"A": {"shape": [10**9, 10**9], "row": [], "col": [], "data": []}}),
        "# name: A\n# type: sparse matrix\n# nnz: 0\n# rows: 1000000000\n# columns: 1\n",
        "title\n3 1 1 1\nRUA 1000000000 1 1 0\n(2I9) (1I9) (1E9.1)\n",
        mat(A=sp.csc_array((10**9, 1))),
        mat(A=sp.coo_array((10**9, 1)), options={"format": "4"}),
        written(sp.save_npz, sp.coo_array((10**9, 10**9))),
    ],
    ids=["mtx", "json", "octave", "harwell-boeing", "mat", "mat4", "npz"],
)
def test_a_vast_declared_dimension_is_refused_at_once(content, upload):
    with pytest.raises(TooLargeError, match=r"1,000,000,000, above the limit of 20,000,000 \(dimension\)"):
        upload({"A": content})


def test_a_million_sparse_states_are_within_the_limits(upload):
    n = 10**6
    shapes = {"A": [n, n], "B": [n, 1], "C": [1, n]}
    document = {name: {"shape": shape, "row": [0], "col": [0], "data": [1]} for name, shape in shapes.items()}
    assert upload({"m.json": json.dumps(document)}).system.n_states == n
    assert upload.refusal({"m.json": json.dumps({**document, "D": document["A"]})}).code == "shape_mismatch"


def test_deep_nesting_is_refused(upload):
    struct = MODEL
    for _ in range(5):
        struct = {"inner": struct}
    assert upload.refusal({"m.json": '{"A": ' + "[" * 100_000}).code == "too_large"
    assert upload.refusal({"m.mat": mat(**struct)}, limits=Limits(json_depth=4)).code == "too_large"
    assert_holds(upload({"m.mat": mat(**struct)}), **MODEL)


def test_too_many_files_are_refused(upload):
    archive = zipped({"m.npz": npz(**MODEL), **{f"note{i}": "hello" for i in range(5)}})
    assert "(files)" in upload.refusal({"m.zip": archive}, limits=Limits(files=5)).message


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xlsx"),
        (b"\x89HDF\r\n\x1a\n", "save -v7"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), ".xlsx"),
        (bytes(range(256)), "Matrix Market"),
    ],
    ids=["xls", "hdf5", "lfs", "ods", "noise"],
)
def test_a_format_that_is_not_read_gets_advice(content, advice, upload):
    error = upload.refusal({"model.mat": content})
    assert error.code == "unsupported_format" and advice in error.message
