"""Matrix Market files."""

import zipfile
from pathlib import Path

import numpy as np
import scipy.io

from gramian.io.output import named_matrices, replacing
from gramian.system import System


def write(system: System, path: str | Path) -> None:
    matrices = dict(named_matrices(system))
    if system.dt is not None:
        matrices["dt"] = np.array([[system.dt]])
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, X in matrices.items():
            with archive.open(f"{name}.mtx", "w", force_zip64=True) as member:
                scipy.io.mmwrite(member, X, symmetry="general")
