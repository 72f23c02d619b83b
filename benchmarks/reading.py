"""Does reading a file ten times larger take ten times the time and memory? And how do plain readers compare?

Each figure comes from a fresh process. Memory is the growth of its peak while reading. Gramian's figures
include checking the system; a peer only parses the file of A.
"""

import json
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

import gramian
from benchmarks.harness import Measurement, isolated, print_table, timed


@dataclass(frozen=True)
class Format:
    ending: str
    is_sparse: bool
    #: The entries of A in the smaller file.
    entries: int
    write: Callable[[Path, Any], Any]
    peer_name: str
    peer: Callable[[Path], Any]


def write_json(path: Path, A: Any) -> None:
    parts = {key: getattr(A.tocoo(), key).tolist() for key in ("row", "col", "data")}
    path.write_text(json.dumps({"shape": A.shape, **parts}))


def write_octave(path: Path, A: Any) -> None:
    A = A.tocsc().tocoo()
    header = f"name: A\ntype: sparse matrix\nnnz: {A.nnz}\nrows: {A.shape[0]}\ncolumns: {A.shape[1]}"
    np.savetxt(path, np.column_stack([A.row + 1, A.col + 1, A.data]), "%d %d %.17g", header=header)


def write_labelled(path: Path, A: Any) -> None:
    rows = [["", *(f"x{i}" for i in range(len(A)))]]
    rows += [[f"x{i}", *map(repr, row)] for i, row in enumerate(A.tolist())]
    path.write_text("\n".join(";".join(row).replace(".", ",") for row in rows))


def write_xlsx(path: Path, A: Any) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("A")
    for row in A.tolist():
        sheet.append(row)
    book.save(path)


def write_v73(path: Path, A: Any) -> None:
    import matio

    matio.save_to_mat(path, {"A": A.tocsc()})


def read_v73(path: Path) -> Any:
    import matio

    return matio.load_from_mat(path)


def read_labelled(path: Path) -> Any:
    import pandas

    return pandas.read_csv(path, sep=";", decimal=",", index_col=0, float_precision="round_trip")


def read_xlsx(path: Path) -> Any:
    import pandas

    return pandas.read_excel(path, header=None)


FORMATS = {
    "MATLAB v7": Format(
        "mat",
        True,
        300_000,
        lambda path, A: scipy.io.savemat(path, {"A": A}, do_compression=True),
        "scipy.io.loadmat",
        scipy.io.loadmat,
    ),
    "MATLAB v7.3": Format("mat", True, 300_000, write_v73, "mat-io", read_v73),
    "sparse .npz": Format("npz", True, 300_000, sp.save_npz, "scipy.sparse.load_npz", sp.load_npz),
    "Matrix Market": Format("mtx", True, 200_000, scipy.io.mmwrite, "scipy.io.mmread", scipy.io.mmread),
    "Harwell–Boeing": Format(
        "rua",
        True,
        100_000,
        lambda path, A: scipy.io.hb_write(path, A.tocsc()),
        "scipy.io.hb_read",
        scipy.io.hb_read,
    ),
    "Octave text": Format("txt", True, 100_000, write_octave, "numpy.loadtxt", np.loadtxt),
    "JSON": Format(
        "json", True, 100_000, write_json, "json.loads", lambda path: json.loads(path.read_text())
    ),
    "CSV": Format(
        "csv",
        False,
        200_000,
        lambda path, A: np.savetxt(path, A, delimiter=","),
        "numpy.loadtxt",
        lambda path: np.loadtxt(path, delimiter=","),
    ),
    "CSV, labels, decimal commas": Format("csv", False, 200_000, write_labelled, "pandas", read_labelled),
    ".xlsx": Format("xlsx", False, 20_000, write_xlsx, "pandas", read_xlsx),
}


def write_model(folder: Path, format: Format, entries: int) -> Path:
    rng = np.random.default_rng(0)
    n = entries // 5 if format.is_sparse else math.isqrt(entries)
    if format.is_sparse:
        offsets = [-7, -1, 0, 1, 7]
        A = sp.diags_array([rng.standard_normal(n - abs(k)) for k in offsets], offsets=offsets, format="csr")
    else:
        A = rng.standard_normal((n, n))
    folder.mkdir()
    format.write(folder / f"A.{format.ending}", A)
    np.save(folder / "B.npy", np.ones((n, 1)))
    np.save(folder / "C.npy", np.ones((1, n)))
    return folder / f"A.{format.ending}"


def measure(name: str, path: Path, warm_up: Path, by_peer: bool) -> Measurement:
    def read(path: Path) -> None:
        FORMATS[name].peer(path) if by_peer else gramian.load(path.parent)

    before = timed(read, warm_up)
    first = timed(read, path)
    seconds = min(first.seconds, timed(read, path, repeat=2).seconds)
    return Measurement(None, seconds, first.gigabytes - before.gigabytes)


def compare(name: str, format: Format) -> list[Any]:
    with tempfile.TemporaryDirectory() as scratch:
        tiny, small, large = (
            write_model(Path(scratch, str(entries)), format, entries)
            for entries in (100, format.entries, 10 * format.entries)
        )
        one, ten = (isolated(measure, name, path, tiny, False) for path in (small, large))
        peer = isolated(measure, name, large, tiny, True)
        return [
            name,
            large.stat().st_size / 1e6,
            ten.seconds,
            round(1000 * ten.gigabytes),
            ten.seconds / one.seconds,
            ten.gigabytes / max(one.gigabytes, 1e-6),
            format.peer_name,
            ten.seconds / peer.seconds,
        ]


if __name__ == "__main__":
    header = ["Format", "File, MB", "Seconds", "Memory, MB", "Time ÷ a tenth's", "Memory ÷ a tenth's"]
    print_table([*header, "Peer", "Time ÷ peer's"], [compare(*each) for each in FORMATS.items()])
