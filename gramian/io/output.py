"""What the writers share."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gramian.arrays import Matrix
from gramian.system import System


def named_matrices(system: System) -> Iterator[tuple[str, Matrix]]:
    """Every matrix with its name; the lists become N1, N2, … and M1, M2, …."""
    for name, value in system.fields().items():
        if isinstance(value, list):
            yield from ((f"{name}{i}", X) for i, X in enumerate(value, 1))
        elif name != "dt":
            yield name, value


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete, and otherwise vanishes."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
