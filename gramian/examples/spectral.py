"""Stochastic partial differential equations, discretized in their sine modes."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
import scipy.linalg as la
from pydantic import Field

from gramian.arrays import Array, symmetric_part
from gramian.errors import InvalidOptionError
from gramian.system import System


def wave(
    n: Annotated[int, Field(ge=6, le=4000, multiple_of=2, description="States, two a mode.")] = 1000,
    noise: Annotated[
        Literal["multiplicative", "additive"], Field(description="The kind of noise.")
    ] = "multiplicative",
    output: Annotated[Literal["position", "velocity"], Field(description="Of the midpoint.")] = "position",
) -> System:
    """A damped string driven by two correlated noises, observed at its midpoint (Redmann and Freitag)."""
    if n < 2 or n % 2:
        raise InvalidOptionError(f"The string has two states a mode, so n must be even, not {n}.")
    modes, width = np.arange(1, n // 2 + 1), 1e-4
    z, weights = _quadrature(0, np.pi, len(modes))
    sines = np.sin(np.outer(modes, z))
    bump = (z - np.pi / 2) ** 2

    def force(shape: Array) -> Array:
        return np.kron(np.sqrt(2 / np.pi) * sines @ (weights * shape), [0, 1])

    def coupling(shape: Array) -> Array:
        return np.kron(2 / np.pi * (sines * (weights * shape)) @ sines.T / modes, [[0, 0], [1, 0]])

    damping = 2.0 if noise == "multiplicative" else 0.1
    A = np.kron(np.diag(modes), [[0, 1], [-1, 0]]) - damping * np.diag(np.resize([0, 1], n))
    window = (
        2 * np.sin(modes * np.pi / 2).round() * np.sin(modes * width) / (np.sqrt(2 * np.pi) * modes * width)
    )
    C = np.kron(window / modes, [1, 0]) if output == "position" else np.kron(window, [0, 1])
    K = [[1, 0.5], [0.5, 1]]
    if noise == "multiplicative":
        return System(
            A, force(np.sin(3 * z)), C, N=[coupling(np.exp(-bump)), coupling(np.exp(-bump / 2))], K=K
        )
    G = np.column_stack([force(np.sin(z)), force(np.sin(z) * np.exp(-bump))])
    return System(A, force(np.cos(2 * z)), C, G=G, K=K)


def unstable_heat(
    n: Annotated[int, Field(ge=1, le=4000, description="The number of modes.")] = 100,
    alpha: Annotated[float, Field(gt=0, le=100, description="The diffusion coefficient.")] = 0.4,
    beta: Annotated[float, Field(ge=-100, le=100, description="The growth rate.")] = 3.0,
    gamma: Annotated[float, Field(ge=0, le=100, description="The noise's intensity.")] = 2.0,
    rho: Annotated[
        float | None,
        Field(ge=-1, le=1, description="If given, add the second noise N^(6/5) with this correlation."),
    ] = None,
) -> System:
    """An unstable heat equation with multiplicative noise on [0, π]² (Redmann and Jamshidi).

    The middle square is heated, and the mean temperature around it is observed.
    """
    top = int(2 * np.sqrt(n)) + 1
    i, j = (each.ravel() for each in np.meshgrid(np.arange(1, top + 1), np.arange(1, top + 1), indexing="ij"))
    chosen = np.lexsort((j, i, i**2 + j**2))[:n]
    i, j = i[chosen], j[chosen]

    def integral(low: float, high: float) -> Array:
        return (
            2 / np.pi * (np.cos(i * low) - np.cos(i * high)) * (np.cos(j * low) - np.cos(j * high)) / (i * j)
        )

    def product(shape: Callable[[Array], Array], index: Array) -> Array:
        z, weights = _quadrature(0, np.pi, top)
        sines = np.sin(np.outer(np.arange(1, top + 1), z))
        return (2 / np.pi * (sines * (weights * shape(z))) @ sines.T)[np.ix_(index - 1, index - 1)]

    B = integral(np.pi / 4, 3 * np.pi / 4)
    N = gamma * symmetric_part(
        product(lambda z: np.exp(-abs(z - np.pi / 2)), i) * product(lambda z: np.exp(-z), j)
    )
    system = System(
        np.diag(beta - alpha * (i**2 + j**2)), B, 4 / (3 * np.pi**2) * (integral(0, np.pi) - B), N=[N]
    )
    if rho is None:
        return system
    values, vectors = la.eigh(N)
    second = symmetric_part((vectors * np.maximum(values, 0) ** 1.2) @ vectors.T)
    return system.replace(N=[N, second], K=[[1, rho], [rho, 1]])


def _quadrature(low: float, high: float, modes: int) -> tuple[Array, Array]:
    """Gauss's rule on an even number of panels, exact to rounding for products of two of the modes."""
    panels = 2 * (modes // 8 + 2)
    nodes, weights = np.polynomial.legendre.leggauss(32)
    half = (high - low) / panels / 2
    middles = low + half * (2 * np.arange(panels) + 1)
    return np.add.outer(middles, half * nodes).ravel(), np.tile(half * weights, panels)
