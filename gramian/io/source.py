"""What every format's reader is given, and what it returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from gramian.errors import FileFormatError, TooLargeError
from gramian.io.limits import Limits

# What other programs and Windows append to a matrix's name.
_EXTENSIONS = {
    "csv",
    "dat",
    "gz",
    "bz2",
    "hb",
    "json",
    "mat",
    "mm",
    "mmf",
    "mtx",
    "npy",
    "npz",
    "rb",
    "rsa",
    "rua",
}
_EXTENSIONS |= {"tab", "tsv", "txt", "xlsx", "xlsm", "asc", "ascii", "prn", "out"}


@dataclass(frozen=True)
class Unusable:
    """Stands for a variable that is no matrix. It is an error only if the system needs it."""

    reason: str


@dataclass(frozen=True)
class Variable:
    """A dense or sparse array, a list of them, or `Unusable`."""

    file: str
    #: Such as "A" or "model.A"; None for the only matrix of a file, which is named by the file.
    name: str | None
    value: Any

    def __str__(self) -> str:
        return self.file if self.name is None else f"{self.name} in {self.file}"


@dataclass
class Tally:
    """What the files of one reading share: their use of the limits, and their remarks."""

    limits: Limits
    scratch: Path
    files: int = 0
    file_bytes: int = 0
    matrix_bytes: int = 0
    warnings: list[tuple[str, str]] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    #: The system's name, where a JSON document gives one.
    title: str | None = None


@dataclass(frozen=True)
class Source:
    """One file. `name` is the user's, for messages and for naming its matrix; it is never a path."""

    name: str
    path: Path
    tally: Tally

    def variable(self, name: str | None, value: Any) -> Variable:
        return Variable(self.name, name, value)

    def error(self, message: str, code: str | None = None) -> FileFormatError:
        return FileFormatError(f"{self.name}: {message}", code=code)

    def warn(self, code: str, message: str) -> None:
        self.tally.warnings.append((code, f"{self.name}: {message}"))

    def ignore(self, what: str) -> None:
        self.tally.ignored.append(f"{what} in {self.name}")

    def count_file(self) -> None:
        self.tally.files += 1
        self._within("files", self.tally.files, "brings the number of files to")

    def count_bytes(self, size: int) -> None:
        self.tally.file_bytes += size
        self._within("unpacked_bytes", self.tally.file_bytes, "brings the unpacked bytes to at least")

    def declare(self, shape: Sequence[int], entries: int | None = None) -> None:
        """Call before making a matrix; `entries` is the number stored, if it is sparse."""
        if min([*shape, entries or 0]) < 0:
            raise self.error("a matrix has a negative size, so the file is damaged.")
        self._within("dimension", max(shape, default=0), "declares a matrix with the dimension")
        sizes = [int(size) for size in shape]
        self.tally.matrix_bytes += (
            8 * math.prod(sizes) if entries is None else 12 * int(entries) + 4 * max(sizes)
        )
        self._within("unpacked_bytes", self.tally.matrix_bytes, "brings the bytes of the matrices to")

    def check_depth(self, depth: int) -> None:
        self._within("json_depth", depth, "is nested to a depth of")

    def _within(self, limit: str, amount: int, what: str) -> None:
        most = getattr(self.tally.limits, limit)
        if amount > most:
            raise TooLargeError(
                f"{self.name} {what} {amount:,}, above the limit of {most:,} ({limit}). "
                "If the file is right, raise that limit."
            )


def file_stem(name: str) -> str:
    """A file's name without folders and format endings: "model.A" for "run/model.A.mtx.gz"."""
    parts = PurePosixPath(name.replace("\\", "/")).name.split(".")
    while len(parts) > 1 and parts[-1].lower() in _EXTENSIONS:
        parts.pop()
    return ".".join(parts)


def excerpt(text: str, length: int = 40) -> str:
    """A piece of a user's file, fit to stand in a message."""
    return repr(text if len(text) <= length else text[:length] + "…")
