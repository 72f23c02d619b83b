"""The H2 error between two systems over a finite horizon."""

from gramian.analysis.h2 import Measured
from gramian.analysis.model import Model
from gramian.errors import UnsupportedSystemError


def errors(full: Model, reduced: Model, horizon: float) -> dict[str, Measured]:
    raise UnsupportedSystemError("None is known over a finite horizon.")
