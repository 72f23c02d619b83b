"""MATLAB files of version 7.3, which are HDF5. mat-io reads them once they are known to be self-contained."""

import math
from typing import Any

import h5py

from gramian.errors import FileFormatError
from gramian.io import matlab_values
from gramian.io.mat import load_objects
from gramian.io.source import Source, Variable, excerpt


def read(source: Source) -> list[Variable]:
    with source.guarded(), h5py.File(source.path, "r") as file:
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        for name, link in links:
            if not isinstance(link, h5py.HardLink):
                raise _outside(source, name)
        for name, _ in links:
            _check(source, name, file[name])
        names = [name for name in file if not name.startswith("#")]
    try:
        values = load_objects(source, names)
    except FileFormatError:
        values = {name: _one(source, name) for name in names}
    return [
        variable
        for name, value in values.items()
        for variable in matlab_values.variables(source, name, value)
    ]


def _one(source: Source, name: str) -> Any:
    try:
        return load_objects(source, [name])[name]
    except FileFormatError:
        return matlab_values.unreadable(source, name)


def _check(source: Source, name: str, item: Any) -> None:
    if "MATLAB_sparse" in item.attrs:
        source.declare((int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1), entries=0)
    if not isinstance(item, h5py.Dataset):
        return
    if item.external or item.is_virtual:
        raise _outside(source, name)
    if item.ndim > 1:
        source.declare(item.shape, entries=0)
    source.reserve(item.size * max(item.dtype.itemsize, 8))
    # An empty array stores its shape as its data.
    if item.attrs.get("MATLAB_empty") and math.prod(item[()].ravel().tolist()):
        raise source.damaged(f"{excerpt(name)} is marked as empty but is not")


def _outside(source: Source, name: str) -> FileFormatError:
    return source.error(
        f"{excerpt(name)} is a link to data elsewhere, and links are not followed. "
        "Save the data in the file itself.",
        "external_link",
    )
