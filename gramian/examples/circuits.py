"""Electrical networks."""

from typing import Annotated

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from gramian.errors import InvalidOptionError
from gramian.system import System


def ladder(
    n: Annotated[int, Field(ge=2, le=100_000, multiple_of=2, description="States, two a section.")] = 20,
) -> System:
    """An RLC ladder whose inductances carry white noise (Benner, Damm and Rodriguez Cruz).

    The values are R = 0.1, R̃ = 1, C̃ = 0.1 and L = 0.1.
    """
    if n < 2 or n % 2:
        raise InvalidOptionError(f"The ladder has two states a section, so n must be even, not {n}.")
    R, shunt, capacitance, inductance = 0.1, 1.0, 0.1, 0.1
    divider = shunt / (R + shunt)
    # Capacitor and inductor rows alternate; here they are not yet divided by C̃ and L.
    below = np.resize([1.0, divider], n - 1)
    diagonal = np.resize([-1 / (R + shunt), -R * divider], n)
    diagonal[0], diagonal[-1] = -1 / R, -shunt
    network = sp.diags_array([below, diagonal, -below], offsets=[-1, 0, 1])
    first = np.eye(1, n).ravel()
    return System(
        A=sp.diags_array(np.resize([1 / capacitance, 1 / inductance], n)) @ network,
        B=first / (capacitance * R),
        C=-first / R,
        N=[sp.diags_array(np.resize([0.0, 1.0], n)) @ network],
    )
