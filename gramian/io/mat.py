"""MATLAB files."""

from pathlib import Path

import numpy as np
import scipy.io

from gramian.io.output import replacing
from gramian.system import System


def write(system: System, path: str | Path) -> None:
    variables = system.fields()
    for name in {"N", "M"} & variables.keys():
        cell = np.empty((1, len(variables[name])), dtype=object)
        for i, X in enumerate(variables[name]):
            cell[0, i] = X
        variables[name] = cell
    with replacing(path) as file:
        scipy.io.savemat(file, variables)
