"""Turns the values of a MATLAB or Octave workspace into variables: structs, cells and `ss` objects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from gramian.io import sparse
from gramian.io.source import NO_NUMBERS, Source, Unusable, Variable, excerpt

STATE_SPACE_CLASSES = ("ss", "sparss")


@dataclass(frozen=True)
class Instance:
    """An object, with the attributes that mat-io gives its own."""

    classname: str
    properties: Any = None


def variables(source: Source, name: str, value: Any, depth: int = 0) -> Iterator[Variable]:
    """`value` as a variable, or as one for each of its fields, named as MATLAB would address them."""
    source.check_depth(depth)
    members = _members(value)
    if members is None:
        yield source.variable(name, _matrix(source, value), "matlab")
    else:
        for suffix, member in members.items():
            yield from variables(source, name + suffix, member, depth + 1)


def unreadable(source: Source, name: str) -> Unusable:
    """Stands for one odd variable, which must not spoil the others."""
    source.warn("unreadable_variable", f"the variable {excerpt(name)} cannot be read.")
    return Unusable("it is stored in a form that cannot be read. Save it again, as double.")


def _members(value: Any) -> dict[str, Any] | None:
    """What `value` holds, by the suffix that addresses it; None if it is one value or a list of matrices."""
    if (classname := getattr(value, "classname", None)) is not None:
        return _state_space(value) if classname in STATE_SPACE_CLASSES else None
    if type(value).__name__ == "MatlabFunction":
        return None
    if fields := _fields(value):
        return {f".{key}": member for key, member in fields.items()}
    if isinstance(value, np.ndarray) and value.dtype.names and value.size > 1:
        return {f"({i})": each for i, each in enumerate(value.ravel("F")[:, None], 1)}
    if _is_cell(value) and any(_fields(each) for each in value.flat):
        return {f"{{{i}}}": each for i, each in enumerate(value.ravel("F"), 1)}
    return None


def _fields(value: Any) -> dict[str, Any]:
    """The fields of one struct, or the properties of one object."""
    value = getattr(value, "properties", value)
    if isinstance(value, dict):
        return value
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {key: np.asarray(value)[key].flat[0] for key in value.dtype.names}
    return {}


def _is_cell(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _state_space(model: Any) -> dict[str, Any] | None:
    own = _fields(model)
    # MATLAB keeps the numbers in Data_. Octave keeps the sample time in the parent class, lti.
    data = {**own, **_fields(own.get("lti")), **_fields(own.get("Data_"))}
    data = {key.lower(): value for key, value in data.items()}
    if "a" not in data:
        return None
    members = {f".{key.upper()}": data[key] for key in "abcde" if key in data}
    members[".Ts"] = data.get("ts", data.get("tsam", Unusable("the sample time was not found; give `dt`.")))
    for key, value in data.items():
        if ("delay" in key or "offset" in key) and _is_nonzero(value):
            members[".A"] = Unusable(
                "the model has time delays or offsets, which are not supported. "
                "Remove them, or approximate the delays with pade."
            )
    return members


def _is_nonzero(value: Any, depth: int = 0) -> bool:
    if depth < 4 and (fields := _fields(value)):
        return any(_is_nonzero(each, depth + 1) for each in fields.values())
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and bool(value.any())


def _matrix(source: Source, value: Any) -> Any:
    if isinstance(value, Unusable):
        return value
    if sp.issparse(value):
        return sparse.checked(source, value)
    if (classname := getattr(value, "classname", None)) is not None:
        advice = "Save one model, converted with ss, or its matrices."
        return Unusable(f"it is an object of the class {classname!r}. {advice}")
    if _is_cell(value):
        return _cell(source, value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return np.asarray(value)
    return NO_NUMBERS


def _cell(source: Source, cell: Any) -> Any:
    if cell.size not in (0, max(cell.shape, default=1)):
        return Unusable("it is a cell array with several rows and columns. Make it one row of matrices.")
    items = [None if _is_cell(each) else _matrix(source, each) for each in cell.flat]
    if any(each is None or isinstance(each, Unusable) for each in items):
        return Unusable("it is a cell array that holds more than matrices.")
    return items
