"""Turns a user's files into a system."""

import io
import json
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from gramian.errors import FileFormatError, GramianError
from gramian.io import npz
from gramian.io.limits import Limits
from gramian.io.source import file_stem
from gramian.results import Notice
from gramian.system import FIELDS, System

_DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Reading:
    system: System
    name: str | None
    taken: dict[str, str]
    ignored: list[str]
    warnings: list[Notice]


def load(
    *paths: str | Path, variables: Any = None, dt: float | None = None, limits: Limits = _DEFAULT_LIMITS
) -> System:
    files = [
        each for path in map(Path, paths) for each in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    return read([(path.name, path) for path in files], variables=variables, dt=dt, limits=limits).system


def read(
    files: Sequence[tuple[str, Path]],
    *,
    variables: Mapping[str, Any] | None = None,
    dt: float | None = None,
    limits: Limits = _DEFAULT_LIMITS,
) -> Reading:
    found: dict[str, Any] = {}
    for name, path in files:
        try:
            found.update(_contents(name, Path(path).read_bytes()))
        except GramianError:
            raise
        except Exception as error:
            raise FileFormatError(f"{name} cannot be read: {error}") from error
    for key in sorted(found, key=lambda key: (len(key), key)):
        if re.fullmatch(r"[NM]\d+", key):
            found.setdefault(key[0], []).append(found.pop(key))
    names = {field: field for field in FIELDS if field in found} | dict(variables or {})
    fields = {"A": None} | {field: found[name] for field, name in names.items()}
    if "dt" in fields or dt is not None:
        fields["dt"] = dt if dt is not None else np.asarray(fields["dt"]).item()
    ignored = [key for key in found if key not in names.values()]
    return Reading(System(**fields), found.get("name"), names, ignored, [])  # type: ignore[arg-type]


def _contents(name: str, data: bytes) -> dict[str, Any]:
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "gramian_format.npy" in archive.namelist():
            stored = np.load(io.BytesIO(data))
            sparse = {key[:-5]: npz._sparse(stored, key[:-5]) for key in stored if key.endswith("_data")}
            return sparse | {key: stored[key] for key in stored if "_" not in key}
        return {k: v for each in archive.namelist() for k, v in _contents(each, archive.read(each)).items()}
    if data.startswith(b"\x93NUMPY"):
        return {file_stem(name): np.load(io.BytesIO(data))}
    if data.startswith(b"%%"):
        return {file_stem(name): scipy.io.mmread(io.BytesIO(data))}
    if data.startswith(b"MATLAB"):
        stored = scipy.io.loadmat(io.BytesIO(data))
        return {k: list(v.flat) if v.dtype == object else v for k, v in stored.items() if k[0] != "_"}
    document = json.loads(data, object_hook=_sparse)
    if unknown := document.keys() - {*FIELDS, "name"}:
        raise FileFormatError(f"{name}: unknown fields {sorted(unknown)}.", code="unknown_field")
    return document


def _sparse(X: dict[str, Any]) -> Any:
    return sp.coo_array((X["data"], (X["row"], X["col"])), shape=X["shape"]) if "shape" in X else X
