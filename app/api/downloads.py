"""Answers that are files."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from worker.errors import NotFoundError

_BINARY = "application/octet-stream"
_MEDIA_TYPES = {
    ".json": "application/json",
    ".zip": "application/zip",
    ".html": "text/html",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}
_SHOWN_INLINE = (".html", ".svg", ".png")
# A report holds users' text. Should escaping ever fail, it can still run and load nothing.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; sandbox"


def file_answer(*endings: str) -> dict[int | str, dict[str, Any]]:
    """The answer of a route that sends files with these endings, for the OpenAPI document."""
    return {
        200: {
            "description": "The file.",
            "content": {_MEDIA_TYPES.get(each, _BINARY): {} for each in endings},
        }
    }


def send_file(path: Path, name: str, *, as_download: bool = True) -> StreamingResponse:
    """The file is opened at once, so it arrives whole even if it is deleted meanwhile."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise NotFoundError("The file has just been deleted, or is missing from the data folder.") from None
    ending = name[name.rfind(".") :]
    headers = {"Content-Length": str(os.fstat(file.fileno()).st_size), "Content-Security-Policy": _POLICY}
    if as_download:
        headers["Content-Disposition"] = _disposition(
            "inline" if ending in _SHOWN_INLINE else "attachment", name
        )
    return StreamingResponse(_chunks(file), headers=headers, media_type=_MEDIA_TYPES.get(ending, _BINARY))


def _disposition(kind: str, name: str) -> str:
    name = re.sub(r"[^\w .,()+=-]", "_", name)
    name = re.sub(r"^[ .-]", "_", name)
    plain = re.sub(r"[^\x20-\x7e]", "_", name)
    return f"{kind}; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(1 << 20), b"")
