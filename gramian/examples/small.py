"""Models that can be written down in a few lines."""

from typing import Annotated

import numpy as np
import scipy.sparse as sp
from pydantic import Field

from gramian.system import System


def two_state() -> System:
    """Two states for which type II truncation beats type I (Benner, Damm and Rodriguez Cruz)."""
    return System(A=[[-1, 1], [0, -1]], B=[0, 3], C=[3, 0], N=[[[0, 0], [1, 0]]])


def no_hinf_bound(a: Annotated[float, Field(gt=1, le=1e4, description="Error over 2σ₂.")] = 2.0) -> System:
    """Two states whose type I truncation error is `a` times 2σ₂ (Benner, Damm and Rodriguez Cruz)."""
    return System(A=np.diag([-1, -(a**2)]), B=[1, 0], C=[0, 1], N=[[[0, 0], [1, 0]]])


def penzl() -> System:
    """Penzl's model: three sharp resonances above a thousand real poles."""
    resonances = [[[-1, omega], [-omega, -1]] for omega in (100, 200, 400)]
    ports = np.concatenate([np.full(6, 10.0), np.ones(1000)])
    return System(A=sp.block_diag([*resonances, sp.diags_array(-np.arange(1.0, 1001))]), B=ports, C=ports)


def discrete() -> System:
    """Three first-order lags in discrete time."""
    return System(A=np.diag([0.5, 0.2, -0.3]), B=np.ones(3), C=np.ones(3), dt=0.1)


def relative_error() -> System:
    """Six poles and a feedthrough, for reduction in the relative error."""
    return System(A=-np.diag([1, 2, 3, 5, 8, 13]), B=[1, -2, 3, 1, 2, 1], C=np.ones(6), D=0.5)


def quadratic_energy(
    n: Annotated[int, Field(ge=2, le=200_000, description="Points on the rod.")] = 100,
) -> System:
    """A rod that is heated at one end; the quadratic output is its mean squared temperature."""
    stiffness = (n + 1) ** 2
    A = stiffness * sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    return System(A=A, B=stiffness * np.eye(n, 1), M=[sp.eye_array(n) / n])


def quadratic_two_state() -> System:
    """A balanced system with a quadratic output whose truncation is zero (Benner, Goyal and Pontes Duff)."""
    return System(A=[[-1 / 4, -1 / 3], [-1 / 3, -3 / 2]], B=[[1, 0], [1, np.sqrt(2)]], M=[[[0, 1], [1, 1]]])
