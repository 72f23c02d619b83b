"""Walks the layout of a MATLAB file before SciPy reads it.

SciPy's compiled reader allocates whatever a file declares, and a wrong type code crashes the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from gramian.errors import FileFormatError
from gramian.io.source import Source

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


@dataclass
class Element:
    """One variable of a version 5 file."""

    #: A whole uncompressed file that holds only this variable.
    file: bytes
    name: str = ""
    is_sound: bool = True
    is_object: bool = False
    #: The classes of the objects in it.
    classes: list[str] = field(default_factory=list)


def v4_byte_order(head: bytes) -> str | None:
    """The byte order of a version 4 header, or None if `head` is none."""
    for machine, order in enumerate("<>" if len(head) >= 20 else ""):
        kind, rows, columns, is_complex, name_length = struct.unpack_from(order + "5i", head)
        if (
            kind - 1000 * machine in [10 * precision + form for precision in range(6) for form in range(3)]
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
            and 1 < name_length <= 256
        ):
            return order
    return None


def elements(source: Source) -> Iterator[Element]:
    size = source.path.stat().st_size
    with source.path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(order + "2I", tag.ljust(8, b"\xff"))
            if kind not in (_MATRIX, _COMPRESSED) or length > size - file.tell():
                raise source.damaged(f"no whole variable begins at byte {file.tell() - len(tag)}")
            content = file.read(length)
            element = Element(
                header + (tag + content if kind == _MATRIX else _inflate(source, content, order))
            )
            del content
            try:
                _Walk(source, order, element).matrix(memoryview(element.file)[_HEADER_BYTES + 8 :], 0)
            except FileFormatError:
                if kind != _COMPRESSED or not element.name:
                    raise
                # The checksum held, so the writer erred, as Octave does for logical sparse matrices.
                element.is_sound = False
            yield element


def _inflate(source: Source, packed: bytes, order: str) -> bytes:
    with source.guarded():
        kind, length = struct.unpack(order + "2I", zlib.decompressobj().decompress(packed[:4096], 8))
        source.count_bytes(length)
        stream = zlib.decompressobj()
        content = stream.decompress(packed, length + 16)
    if kind != _MATRIX or len(content) > length + 8 or not stream.eof:
        raise source.damaged("a compressed variable does not match its size")
    return content


@dataclass(frozen=True)
class _Walk:
    source: Source
    order: str
    element: Element

    def matrix(self, content: memoryview, depth: int) -> None:
        self.source.check_depth(depth)
        if not content and depth:
            return
        parts = list(self._parts(content))
        data = [part for kind, part in parts if kind != _MATRIX]
        children = [part for kind, part in parts[len(data) :] if kind == _MATRIX]
        self._require(len(data) >= 3 and len(data[0]) == 8 and len(data) + len(children) == len(parts))
        flags = self._integers(data[0])[0]
        is_opaque = flags & 0xFF == _OPAQUE
        if not depth:
            self.element.name = bytes(data[1 if is_opaque else 2]).decode("latin-1")
            self.element.is_object = is_opaque
        if is_opaque:
            self._require(len(data) == 4 and len(children) == 1)
            self.element.classes.append(bytes(data[3]).decode("latin-1"))
        else:
            self._check_counts(flags, self._integers(data[1]), data[3:], len(children))
        for child in children:
            self.matrix(child, depth + 1)

    def _check_counts(
        self, flags: int, shape: tuple[int, ...], data: list[memoryview], children: int
    ) -> None:
        kind, value_parts = flags & 0xFF, 2 if flags & _COMPLEX_FLAG else 1
        self._require(2 <= len(shape) <= 32 and 0 < kind <= _FUNCTION)
        if kind == _SPARSE:
            self._require(len(data) == 2 + value_parts and len(shape) == 2 and not children)
            self.source.declare(shape, len(data[0]) // 4)
        elif self.element.name:
            self.source.declare(shape)
        if kind == _CELL:
            self._require(not data and children == math.prod(shape))
        elif kind in (_STRUCT, _OBJECT):
            self._require(len(data) == (2 if kind == _STRUCT else 3) and len(data[-2]) == 4)
            name_length = self._integers(data[-2])[0]
            self._require(name_length > 0 and children == math.prod(shape) * (len(data[-1]) // name_length))
        elif kind == _FUNCTION:
            self._require(not data and children == 1)
        elif kind != _SPARSE:
            self._require(len(data) == (1 if kind == _CHAR else value_parts) and not children)

    def _parts(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        start = 0
        while start < len(content):
            self._require(start + 8 <= len(content))
            kind, length = struct.unpack_from(self.order + "2I", content, start)
            if kind >> 16:  # Up to four bytes of data share the eight of their tag.
                kind, length, first, start = kind & 0xFFFF, kind >> 16, start + 4, start + 8
                self._require(length <= 4 and kind in _DATA_TYPES)
            else:
                first, start = start + 8, start + 8 + length + -length % 8
                self._require(kind == _MATRIX or (kind in _DATA_TYPES and first + length <= len(content)))
            yield kind, content[first : first + length]

    def _integers(self, part: memoryview) -> tuple[int, ...]:
        return struct.unpack_from(f"{self.order}{min(len(part) // 4, 64)}i", part)

    def _require(self, condition: bool) -> None:
        if not condition:
            raise self.source.damaged("the parts of a variable do not fit together")
