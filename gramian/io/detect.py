"""Tells a file's format by its content, and hands it to that format's reader."""

import zipfile
from collections.abc import Iterable

from gramian.errors import FileFormatError
from gramian.io import (
    archive,
    delimited,
    harwell_boeing,
    json_file,
    mat_layout,
    matrix_market,
    numpy_file,
    octave,
)
from gramian.io.source import Source, Unusable, Variable
from gramian.io.text import decode

_DEEPEST_ARCHIVE = 4
_TEXT_HEAD = 1 << 14
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as a plain .xlsx.",
    b"\x89HDF\r\n": "HDF5 that MATLAB did not write. Save it as .mat (in Octave: save -v7) or .npz.",
    b"Octave-1-": "Octave's binary format. Save it with save -v7 or save -text.",
    b"7z\xbc\xaf": "a 7z archive. Pack it as a zip.",
    b"Rar!\x1a": "a RAR archive. Pack it as a zip.",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch them with git lfs pull.",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a Python pickle, and those are never opened. Save it with gramian.save or numpy.savez.",
    ),
}


def read(source: Source, depth: int = 0) -> list[Variable]:
    """The variables of a file. A README or a picture beside the model gives one that is `Unusable`."""
    if depth > _DEEPEST_ARCHIVE:
        raise source.error("archives are packed too deep inside each other. Put the files in one zip.")
    with source.path.open("rb") as file:
        head = file.read(512)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _zip(source, depth)
    if head.startswith(b"\x93NUMPY"):
        return numpy_file.read_npy(source)
    for magic, opener in archive.COMPRESSIONS.items():
        if head.startswith(magic):
            return _members([archive.decompressed(source, opener)], depth)
    if head[257:263] in (b"ustar\0", b"ustar "):
        return _members(archive.tar_members(source), depth)
    if (variables := _matlab(source, head)) is not None:
        return variables
    for magic, what in _UNSUPPORTED.items():
        if head.startswith(magic):
            return _unusable(source, source.error(f"this is {what}", "unsupported_format"))
    return _text(source)


def _members(members: Iterable[Source], depth: int) -> list[Variable]:
    variables = []
    for member in members:
        variables += read(member, depth + 1)
        member.path.unlink()
    return variables


def _zip(source: Source, depth: int) -> list[Variable]:
    with source.guarded():
        packed = zipfile.ZipFile(source.path)
    with packed:
        archive.check_zip(source, packed)
        names = packed.namelist()
        if "xl/workbook.xml" in names:
            from gramian.io import xlsx

            return xlsx.read(source)
        if "[Content_Types].xml" in names or "mimetype" in names:
            message = "this is an office document but no .xlsx workbook. Save a spreadsheet as .xlsx."
            return _unusable(source, source.error(message, "unsupported_format"))
        if _is_npz(source, names):
            return numpy_file.read_npz(source, packed)
        return _members(archive.zip_members(source, packed), depth)


def _is_npz(source: Source, names: list[str]) -> bool:
    """An .npz is a zip of .npy files, so the ending must say whether these are named like files."""
    has_parts = any(name.endswith("format.npy") for name in names)
    return all(name.endswith(".npy") for name in names) and (
        has_parts or not source.name.lower().endswith(".zip")
    )


def _matlab(source: Source, head: bytes) -> list[Variable] | None:
    version = head[124:128]
    if version in (b"\0\2IM", b"\2\0MI"):
        from gramian.io import mat73

        return mat73.read(source)
    order = mat_layout.v4_byte_order(head)
    if order is None and version not in (b"\0\1IM", b"\1\0MI"):
        if head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
            raise source.damaged("its header is incomplete")
        return None
    from gramian.io import mat

    return mat.read_v4(source, order) if order else mat.read_v5(source)


def _text(source: Source) -> list[Variable]:
    try:
        text, guessed_encoding = decode(source)
    except FileFormatError as error:
        return _unusable(source, error)
    if json_file.START.match(text):
        return json_file.read(source, text, guessed_encoding)
    for pattern, reader in (
        (octave.RECORD, octave.read),
        (matrix_market.BANNER, matrix_market.read),
        (harwell_boeing.HEADER, harwell_boeing.read),
    ):
        if found := pattern.search(text, 0, _TEXT_HEAD):
            return reader(source, text, pattern.match(text, found.start()) or found)
    try:
        return delimited.read(source, text)
    except FileFormatError as error:
        return _unusable(source, error)


def _unusable(source: Source, error: FileFormatError) -> list[Variable]:
    return [source.variable(None, Unusable.because(error), "table")]
