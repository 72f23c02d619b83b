"""Unpacks zip, tar and compressed files. A member lands in a numbered file; its name is only a label."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

from gramian.io.source import Source, excerpt, printable

COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


def is_clutter(name: str) -> bool:
    """What file managers and editors leave beside a user's files."""
    parts = [part for part in name.replace("\\", "/").split("/") if part not in (".", "..")]
    return any(
        part.startswith((".", "~$")) or part in ("__MACOSX", "Thumbs.db", "desktop.ini") for part in parts
    )


def check_zip(source: Source, archive: zipfile.ZipFile) -> None:
    """Counts the declared sizes, beyond which `zipfile` never unpacks."""
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise source.error("the archive is encrypted. Pack it without a password.", "unsupported_format")
        source.count_bytes(member.file_size)


def zip_members(source: Source, archive: zipfile.ZipFile) -> Iterator[Source]:
    for member in archive.infolist():
        if not member.filename.endswith(("/", "\\")) and not is_clutter(member.filename):
            with source.guarded(), archive.open(member) as stream:
                unpacked = _unpack(source, f"{source.name}/{member.filename}", stream, counted=True)
            yield unpacked


def tar_members(source: Source) -> list[Source]:
    members = []
    with source.guarded(), tarfile.open(source.path, "r:") as archive:
        for member in archive:
            if member.isdir() or is_clutter(member.name):
                continue
            stream = archive.extractfile(member) if member.isfile() else None
            if stream is None:
                raise source.error(
                    f"{excerpt(member.name)} is a link, and links are not followed. Pack the file itself.",
                    "external_link",
                )
            name = f"{source.name}/{member.name.removeprefix('./')}"
            # Only a sparse member can be larger than the archive, which is counted already.
            members.append(_unpack(source, name, stream, counted=not member.issparse()))
    return members


def decompressed(source: Source, opener: Callable[..., Any]) -> Source:
    with source.guarded(), opener(source.path) as stream:
        return _unpack(source, source.name, stream, counted=False)


def _unpack(source: Source, name: str, stream: IO[bytes], *, counted: bool) -> Source:
    source.count_file()
    path = source.tally.scratch / str(source.tally.files)
    with path.open("wb") as file:
        while chunk := stream.read(1 << 20):
            source.count_bytes(0 if counted else len(chunk))
            file.write(chunk)
    return Source(printable(name.replace("\\", "/")), path, source.tally)
