"""A small model, and ways to write and read it that do not use the code under test."""

import io
import zipfile

import numpy as np
import pytest
import scipy.io

from gramian import GramianError
from gramian.arrays import dense
from gramian.io import read

A = np.array([[-1.5, 0.25, 1200.5], [0.125, -2.0, 0.0], [0.0, 3.75, -4500.0]])
B = np.array([[1.0, 0.5], [0.0, -2.25], [3.0, 0.0]])
C = np.array([[1.0, 0.0, 2.5], [0.5, -1.0, 0.0]])
N1, N2 = np.triu(A) / 8, np.tril(A) / 16
MODEL = {"A": A, "B": B, "C": C}


def written(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def mat(*, options=None, **variables):
    return written(scipy.io.savemat, variables, **(options or {}))


def npy(X):
    return written(np.save, X)


def npz(**arrays):
    return written(np.savez, **arrays)


def mtx(X):
    return written(scipy.io.mmwrite, X).decode()


def csv(X, separator=",", spell=repr):
    return "".join(separator.join(map(spell, row)) + "\n" for row in np.asarray(X).tolist())


def cell(*items):
    return np.fromiter(items, dtype=object).reshape(1, -1)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def xlsx(**sheets):
    import openpyxl

    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows.tolist() if isinstance(rows, np.ndarray) else rows:
            sheet.append(row)
    return written(book.save)


class Uploads:
    """Reads files that are given as {name: content}."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, files, **options):
        paths = [self.folder / str(i) for i in range(len(files))]
        for path, content in zip(paths, files.values(), strict=True):
            path.unlink(missing_ok=True)  # Overwriting makes ext4 wait for the disk.
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(list(zip(files, paths, strict=True)), **options)

    def beside(self, name, content, **options):
        """The model, with the matrix that `name` begins with taken from `content`."""
        others = {f"{key}.npy": npy(X) for key, X in MODEL.items() if key != name[0]}
        return self({name: content, **others}, **options)

    def refusal(self, files, **options):
        with pytest.raises(GramianError) as caught:
            self(files, **options)
        return caught.value


def assert_holds(reading, **expected):
    """The system has exactly these fields, with exactly these values."""
    fields = reading.system.fields()
    assert fields.keys() == expected.keys()
    for name, value in fields.items():
        found = [dense(X) for X in value] if isinstance(value, list) else dense(value)
        np.testing.assert_array_equal(
            found, np.asarray(expected[name], dtype=float), strict=True, err_msg=name
        )


def codes(reading):
    return [notice.code for notice in reading.warnings]
