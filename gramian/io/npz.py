"""The .npz files that we write, which are also the server's storage format.

Version 1: a dense matrix is stored under its name, a sparse one as NAME_data, NAME_indices, NAME_indptr,
NAME_shape and NAME_format. The lists are N1, N2, … and M1, M2, …. Nothing is compressed.
"""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from gramian.errors import FileFormatError
from gramian.io.output import named_matrices, replacing
from gramian.system import System

VERSION_KEY = "gramian_format"
VERSION = 1


def write(system: System, path: str | Path) -> None:
    arrays: dict[str, Any] = {VERSION_KEY: VERSION}
    for name, X in named_matrices(system):
        if sp.issparse(X):
            parts = ("data", "indices", "indptr", "shape", "format")
            arrays.update({f"{name}_{part}": getattr(X, part) for part in parts})
        else:
            arrays[name] = X
    if system.dt is not None:
        arrays["dt"] = system.dt
    with replacing(path) as file:
        np.savez(file, **arrays)


def restore(path: str | Path) -> System:
    """Read a file that `write` wrote, without checking the system again."""
    with np.load(path, allow_pickle=False) as stored:
        check_version(stored.get(VERSION_KEY), Path(path).name)
        fields: dict[str, Any] = {"dt": float(stored["dt"])} if "dt" in stored else {}
        for key in stored.files:
            name, _, part = key.partition("_")
            if name[0].isupper() and part in ("", "data"):
                X = _sparse(stored, name) if part else _frozen(stored[name])
                if name[0] in "NM":
                    fields.setdefault(name[0], []).append(X)
                else:
                    fields[name] = X
    return System._unchecked(fields)


def check_version(version: Any, name: str) -> None:
    if not np.array_equal(version, VERSION):
        raise FileFormatError(
            f"{name} has the format version {version}, but this Gramian reads version {VERSION}. "
            "Use the release that wrote it, or a newer one.",
            code="unsupported_format",
        )


def _sparse(stored: Any, name: str) -> sp.csr_array:
    data, indices, indptr, shape = (
        stored[f"{name}_{part}"] for part in ("data", "indices", "indptr", "shape")
    )
    return sp.csr_array((data, indices, indptr), shape=tuple(shape.tolist()))


def _frozen(X: Any) -> Any:
    X.flags.writeable = False
    return X
