"""Systems that a server keeps."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, PrivateAttr

from gramian.client.connection import Connection, route
from gramian.errors import FileFormatError
from gramian.io import npz
from gramian.io.reading import named_files
from gramian.results import Notice
from gramian.system import System
from gramian.traits import Traits


class Record(BaseModel, extra="allow"):
    """A server's document that remembers its server. Fields that a newer server adds are kept."""

    id: str
    owner: str
    shared: bool
    created_at: datetime

    _connection: Connection = PrivateAttr()

    @classmethod
    def _of(cls, connection: Connection, document: Mapping[str, Any]) -> Self:
        record = cls.model_validate(document)
        record._connection = connection
        return record

    def to_dict(self) -> dict[str, Any]:
        """The JSON document."""
        return self.model_dump(mode="json")


class StoredSystem(Traits, Record, frozen=True):
    """A system on a server: its sizes and kind, what was read, and the methods that fit it."""

    name: str
    methods: list[str]
    taken: dict[str, str]
    ignored: list[str]
    warnings: list[Notice]

    def download(self) -> System:
        """The matrices."""
        return fetch_system(self._connection, self.id)

    def share(self, shared: bool = True) -> Self:
        """Let the server's other users read it, or stop them. Returns the new record."""
        path = route("systems", self.id)
        return self._of(
            self._connection, self._connection.send("PATCH", path, {"shared": shared}, repeatable=True)
        )

    def delete(self) -> None:
        self._connection.delete(route("systems", self.id))

    def __repr__(self) -> str:
        return f"<StoredSystem {self.id}: {self.name!r}, {self.n_states} states>"

    __str__ = __repr__


@contextmanager
def scratch_file(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gramian-") as folder:
        yield Path(folder, name)


def fetch_system(connection: Connection, system_id: str) -> System:
    with scratch_file("system.npz") as path:
        connection.download(route("systems", system_id, "download"), path, format="npz")
        return npz.restore(path)


def upload_system(connection: Connection, system: System, name: str | None) -> StoredSystem:
    with scratch_file("system.npz") as path:
        npz.write(system, path)
        return upload_files(connection, [path], name=name or f"System of order {system.n_states}")


def upload_files(
    connection: Connection, paths: Sequence[str | os.PathLike[str]], **fields: Any
) -> StoredSystem:
    with ExitStack() as stack:
        try:
            files = [(name, stack.enter_context(path.open("rb"))) for name, path in named_files(paths)]
        except OSError as error:
            raise FileFormatError(f"{error.filename}: {error.strerror}.", code="missing_file") from None
        given = {name: value for name, value in fields.items() if value is not None}
        stored = StoredSystem._of(connection, connection.upload(route("systems"), files, given))
    for notice in stored.warnings:
        warnings.warn(notice.message, stacklevel=3)
    return stored
