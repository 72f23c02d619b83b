"""The one place where bytes become text."""

import codecs
import re
from collections.abc import Iterator

from gramian.io.source import Source

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BLOCK = 1 << 20


def decode(source: Source) -> tuple[str, bool]:
    """The file's text with "\\n" for every line end, and whether its encoding had to be guessed.

    A guess cannot change a number: every legacy code page writes those in ASCII.
    """
    with source.path.open("rb") as file:
        head = file.read(4096)
    encoding = _encoding(head)
    if _CONTROL.search(head.decode(encoding, "replace").rstrip("\0")):
        raise source.error(
            "this is neither text nor a known binary format. Save the matrices as .mat, .npz, "
            "Matrix Market, CSV, .xlsx or JSON.",
            "unsupported_format",
        )
    data = source.path.read_bytes()
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise source.damaged(f"it is not valid {encoding.upper()} at byte {error.start}") from error
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    del data
    text = text.replace("\ufeff", "").rstrip("\0\x1a")  # DOS ends a file with Ctrl-Z.
    for line_end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028"):
        text = text.replace(line_end, "\n")
    return text, guessed


def blocks(text: str, start: int = 0, number: int = 1) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with its first line's number, so that no step copies all of a large text."""
    while start < len(text):
        stop = text.find("\n", start + _BLOCK)
        stop = len(text) if stop < 0 else stop
        block = text[start:stop]
        yield number, block
        number += block.count("\n") + 1
        start = stop + 1


def lines(text: str) -> Iterator[tuple[int, str]]:
    for first, block in blocks(text):
        yield from enumerate(block.split("\n"), first)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of ASCII characters show the width and the byte order.
    head = head.rstrip(b"\0")
    zeros = [lane.count(0) > len(lane) / 2 for lane in (head[i::4] for i in range(4))]
    if zeros[1] and zeros[2]:
        return "utf-32-be" if zeros[0] else "utf-32-le"
    return "utf-16-be" if zeros[0] else "utf-16-le" if zeros[1] else "utf-8"
