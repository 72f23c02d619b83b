"""Turns a user's files into a system."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from gramian.errors import FileFormatError, InvalidSystemError, TooLargeError
from gramian.io import delimited, detect, shapes
from gramian.io.archive import is_clutter
from gramian.io.assign import assign, check_wishes
from gramian.io.limits import Limits
from gramian.io.source import Source, Tally, Variable, listing, printable
from gramian.results import Notice
from gramian.system import System

Variables: TypeAlias = Mapping[str, str | Sequence[str] | None]

_DEFAULT_LIMITS = Limits()
_MOST_REMARKS = 200


@dataclass(frozen=True)
class Reading:
    """A system, and how it was found in the files."""

    system: System
    #: The name that a JSON document gives.
    name: str | None
    #: Where each field came from, such as {"C": "Clin in model.mat"}.
    taken: dict[str, str]
    ignored: list[str]
    warnings: list[Notice]


def load(
    *paths: str | os.PathLike[str],
    variables: Variables | None = None,
    dt: float | None = None,
    limits: Limits = _DEFAULT_LIMITS,
) -> System:
    """Read a system from files, or from the files in a folder. Doubts come as Python warnings.

    `variables` names the variable, sheet or file for a field, as in {"C": "Clin", "N": ["Na", "Nb"]};
    None leaves a field out. `dt` sets the sample time, and 0 means continuous time.
    """
    reading = read(named_files(paths), variables=variables, dt=dt, limits=limits)
    for notice in reading.warnings:
        warnings.warn(notice.message, stacklevel=2)
    return reading.system


def read(
    files: Sequence[tuple[str, Path]],
    *,
    variables: Variables | None = None,
    dt: float | None = None,
    limits: Limits = _DEFAULT_LIMITS,
) -> Reading:
    """Like `load`, with an account of what was taken. Each file is its name for the user and its path."""
    wishes = check_wishes({} if variables is None else variables)
    if not files:
        raise FileFormatError("There is no file to read.", code="missing_file")
    try:
        with tempfile.TemporaryDirectory(prefix="gramian-") as scratch, np.errstate(all="ignore"):
            tally = Tally(limits, Path(scratch), extra_keys=variables is not None)
            found = [variable for name, path in files for variable in _variables(name, Path(path), tally)]
            found = [delimited.settle(variable, tally) for variable in found]
            assignment = assign(found, wishes if dt is None else {**wishes, "dt": []}, tally)
            taken = {name: listing(chosen) for name, chosen in assignment.chosen.items()}
            system = _system(assignment.chosen, dt, tally)
    except MemoryError as error:
        raise TooLargeError(
            "There is not enough memory to read the files. Save large matrices as sparse."
        ) from error
    if dt is not None:
        taken["dt"] = "the option dt"
    ignored = [*map(str, assignment.ignored), *tally.ignored]
    if len(ignored) > _MOST_REMARKS:
        ignored[_MOST_REMARKS:] = [f"and {len(ignored) - _MOST_REMARKS} more"]
    notices = [Notice(code=code, message=message) for code, message in dict.fromkeys(tally.warnings)]
    return Reading(system, tally.title, taken, ignored, _abridged(notices))


def named_files(paths: Iterable[str | os.PathLike[str]]) -> list[tuple[str, Path]]:
    """The files at `paths` as `read` takes them. Names keep their folders only where those differ."""
    files = [file for path in map(Path, paths) for file in _files_at(path)]
    folders = {file.parent for file in files}
    return [(file.as_posix() if len(folders) > 1 else file.name, file) for file in files]


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.iterdir() if file.is_file() and not is_clutter(file.name))
    if not files:
        raise FileFormatError(
            f"The folder {path} holds no files; subfolders are not searched.", code="missing_file"
        )
    return files


def _variables(name: str, path: Path, tally: Tally) -> list[Variable]:
    source = Source(printable(name.replace("\\", "/")) or "the file", path, tally)
    if not path.is_file() or not os.access(path, os.R_OK):
        raise source.error("there is no such file, or it may not be read.", "missing_file")
    source.count_file()
    source.count_bytes(path.stat().st_size)
    return detect.read(source)


def _system(chosen: dict[str, list[Variable]], dt: float | None, tally: Tally) -> System:
    try:
        return System(**{"dt": dt, **shapes.fields(chosen, tally)})
    except InvalidSystemError as error:
        is_document = all(each.origin == "json" for own in chosen.values() for each in own)
        if is_document or error.code in ("singular_mass_matrix", "missing_sample_time"):
            raise
        origins = "; ".join(
            f"{name} from {listing([each.name or each.file for each in own], 3)}"
            for name, own in chosen.items()
        )
        raise InvalidSystemError(
            f"{error.message} Taken were: {origins}. `variables` can choose others, or leave a field out "
            "with null.",
            code=error.code,
        ) from error


def _abridged(notices: list[Notice]) -> list[Notice]:
    """At most `_MOST_REMARKS` of each code, so that a flood of one kind hides no other."""
    kept: dict[str, list[Notice]] = {}
    for notice in notices:
        kept.setdefault(notice.code, []).append(notice)
    return [notice for same in kept.values() for notice in same[:_MOST_REMARKS]]
