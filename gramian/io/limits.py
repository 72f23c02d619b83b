"""How much a reading may take."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Beyond any of these, reading stops with a `TooLargeError`."""

    #: Bytes of all files together once unpacked, and again of all the matrices that they declare.
    unpacked_bytes: int = 8 * 2**30
    #: Rows or columns of one matrix.
    dimension: int = 20_000_000
    #: Nesting of JSON arrays and objects, and of MATLAB structs and cells.
    json_depth: int = 64
    #: Files, counting those inside archives.
    files: int = 10_000
