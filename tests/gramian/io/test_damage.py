"""A damaged file gives a system or one of our errors, and nothing else."""

import gzip
import json
import random

import numpy as np
import pytest
import scipy.sparse as sp

from gramian import FileFormatError, InvalidSystemError, TooLargeError
from gramian.io import Limits
from tests.gramian.io.files import MODEL, N1, A, cell, csv, mat, mtx, npy, npz, written, xlsx, zipped
from tests.gramian.io.test_exchange_formats import DOCUMENT, HARWELL_BOEING
from tests.gramian.io.test_tables import FORMS
from tests.gramian.io.test_workspaces import OCTAVE_WORKSPACE

ENTRIES = {"shape": [3, 3], "row": [0, 1], "col": [2, 1], "data": [1, 0.5]}
WORKSPACE = {"model": {**MODEL, "N": cell(sp.csc_array(N1), N1 + 0j)}, "note": "text"}
#: A sample named A is read beside sound B and C.
SAMPLES = {
    "A.csv": lambda: "Title\n" + FORMS["pandas"](A),
    "A.tsv": lambda: FORMS["thousands points"](A),
    "A.txt": lambda: FORMS["row labels between spaces"](A).encode("utf-16"),
    "A.mtx": lambda: mtx(sp.coo_array(A + A.T)),
    "A.array": lambda: mtx(A + A.T),
    "A.rsa": lambda: HARWELL_BOEING,
    "A.npy": lambda: npy(A),
    "model.json": lambda: json.dumps({"name": "x", **DOCUMENT, "N": [ENTRIES], "K": [[1]]}),
    "model.octave": lambda: OCTAVE_WORKSPACE,
    "model.v4": lambda: mat(**MODEL, N=sp.csc_array(N1), options={"format": "4"}),
    "model.v6": lambda: mat(**WORKSPACE),
}
WITH_CHECKSUMS = {
    "A.gz": lambda: gzip.compress(csv(A).encode(), mtime=0),
    "A.npz": lambda: written(sp.save_npz, sp.csr_array(A)),
    "A.zip": lambda: zipped({"A.csv": csv(A)}),
    "model.npz": lambda: npz(**MODEL),
    "model.v7": lambda: mat(**WORKSPACE, options={"do_compression": True}),
    "model.xlsx": lambda: xlsx(**MODEL),
}
INSERTS = [bytes([byte]) for byte in b'\0\1\2\5\x0e\x11\xff\n\t ,;"#%-.e09[]{}'] + [
    b"9" * 25,
    b"nan",
    b"1e999",
    "²".encode(),
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, way = rng.randrange(len(content) + 1), rng.randrange(7)
        if way == 0:
            del content[at:]
        elif way == 1:
            del content[at : at + rng.choice([1, 8, 30])]
        elif way == 2:
            content[at:at] = rng.choice([*INSERTS, content[max(at - 24, 0) : at]])
        else:
            new = rng.choice(INSERTS) if way < 5 else rng.randbytes(1)
            content[at : at + len(new)] = new
    return bytes(content)


def readings(name, content, upload, count):
    """The sound file's reading, then those of damaged copies that were not refused."""
    content = content.encode() if isinstance(content, str) else content
    read = (
        upload.beside
        if name[0] == "A"
        else lambda name, content, **options: upload({name: content}, **options)
    )
    yield read(name, content)
    for seed in range(count):
        try:
            yield read(name, damaged(content, random.Random(seed)), limits=Limits(unpacked_bytes=10**7))
        except (FileFormatError, InvalidSystemError, TooLargeError) as error:
            assert error.message.isprintable() and len(error.message) < 2000, seed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_only_clean_errors(name, upload):
    survivors = list(readings(name, SAMPLES[name](), upload, 200))
    assert len(survivors) < 180
    assert all(np.isfinite(reading.system.A.sum()) for reading in survivors)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WITH_CHECKSUMS)
def test_damage_under_a_checksum_never_changes_the_system(name, upload):
    sound, *survivors = readings(name, WITH_CHECKSUMS[name](), upload, 60)
    assert {reading.system.fingerprint for reading in survivors} <= {sound.system.fingerprint}
