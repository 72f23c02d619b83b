"""The noise-free Gramian ∫₀ᵀ e^{At} B Bᵀ e^{Aᵀt} dt as a factor, by doubling the interval.

P(2t) = P(t) + e^{At} P(t) e^{Aᵀt}. The cost grows only with the logarithm of T‖A‖, whether the modes
decay, grow or oscillate, and the factor keeps singular values that an explicit Gramian would lose.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from gramian.arrays import EPS, Array, frobenius, norm_bound
from gramian.equations.covariance import LARGEST, overflow_error

#: On the first interval, of length 1/(2‖A‖) at most, this many Gauss nodes and terms of the exponential
#: series are exact to rounding.
_NODES, _TERMS = 10, 16
#: The horizon is covered in this many equal strides, so that growth is known at their ends too.
_STRIDES = 8
#: ‖X‖² may exceed ‖X²‖ this much before the squares of X = e^{At} are taken in Schur form.
_CANCELLATION = 8.0


@dataclass(frozen=True)
class FactoredFlow:
    Z: Array
    #: The trace of the Gramian up to each of `times`.
    times: Array
    traces: Array
    #: By how much the transient humps of e^{At} may have magnified the rounding of its squares.
    hump: float
    #: The most that e^{At} magnifies a state up to each of `times`, as far as they show.
    growth: Array


def doubling(A: Array, horizon: float, B: Array, C: Array | None = None) -> list[FactoredFlow]:
    """The reachability Gramian and, given C, the observability one.

    Where e^{At} has a high hump, the rounding of a full square moves its eigenvalues far more than any
    rounding of A would. The squares of a triangular matrix keep them.
    """
    if flows := _doubling(A, horizon, B, C, _CANCELLATION):
        return flows
    T, U = la.schur(A)
    flows = _doubling(T, horizon, U.T @ B, None if C is None else C @ U, np.inf)
    return [replace(flow, Z=U @ flow.Z) for flow in flows]


def _doubling(A: Array, horizon: float, B: Array, C: Array | None, cancellation: float) -> list[FactoredFlow]:
    """Empty if a square cancels by more than `cancellation`."""
    levels = max(int(np.ceil(np.log2(max(2 * norm_bound(A) * horizon / _STRIDES, 1.0)))), 0)
    h = horizon / _STRIDES / 2**levels
    advance = la.expm(h * A)
    factors = [_first_interval(A, B, h)] + ([] if C is None else [_first_interval(A.T, C.T, h)])
    times, traces, norms = [0.0], [[0.0] * len(factors)], [norm_bound(advance)]

    def record(time: float) -> None:
        times.append(time)
        traces.append([frobenius(Z) ** 2 for Z in factors])
        if not max(traces[-1]) < LARGEST:
            raise overflow_error(time, horizon)

    def extend(firsts: list[Array], time: float) -> None:
        if not norms[-1] < LARGEST:
            raise overflow_error(time, horizon)
        for i, (first, X) in enumerate(zip(firsts, (advance, advance.T), strict=False)):
            factors[i] = _compressed(np.hstack([first, X @ factors[i]]))
        record(time)

    with np.errstate(over="ignore", invalid="ignore"):
        record(h)
        for _ in range(levels):
            extend(factors.copy(), 2 * times[-1])
            advance = _squared(advance)
            norms.append(norm_bound(advance))
            if norms[-2] ** 2 > cancellation * max(norms[-1], 1.0):
                return []
        strides = factors.copy()
        for k in range(2, _STRIDES + 1):
            extend(strides, horizon * (k / _STRIDES))
        sizes = np.maximum(norms, 1.0)
        hump = (sizes[:-1] ** 2 / sizes[1:] / 2.0 ** np.arange(levels)).max(initial=1.0)
        growth = np.maximum.accumulate([1.0, *sizes, *_power_norms(advance)[2:]])
    if not growth[-1] < LARGEST:
        raise overflow_error(horizon, horizon)
    return [
        FactoredFlow(Z, np.array(times), np.array(traces)[:, i], float(hump), growth)
        for i, Z in enumerate(factors)
    ]


def _first_interval(A: Array, B: Array, h: float) -> Array:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    terms = [B]
    for k in range(1, _TERMS):
        terms.append(A @ terms[-1] * (h / k))
    powers = np.vander((1 + nodes) / 2, _TERMS, increasing=True) * np.sqrt(h * weights / 2)[:, None]
    return _compressed(np.hstack(list(np.tensordot(powers, terms, axes=1))))


def _power_norms(X: Array) -> list[float]:
    """Upper bounds on ‖X^k‖ for k = 0, 1, …, _STRIDES, from X's repeated squares."""
    norms = [1.0]
    while len(norms) <= _STRIDES:
        norms += [each * norm_bound(X) for each in norms]
        X = _squared(X) if len(norms) <= _STRIDES else X
    return norms[: _STRIDES + 1]


def _squared(X: Array) -> Array:
    square = X @ X
    square[abs(square) < 1e-150] = 0.0  # Products with subnormal numbers are very slow.
    return square


def _compressed(Z: Array) -> Array:
    """A factor of Z Zᵀ without the columns that are rounding errors."""
    R, order = la.qr(Z.T, mode="r", pivoting=True, check_finite=False)
    pivots = abs(R.diagonal())
    return R[: max(int((pivots > 2 * EPS * pivots[0]).sum()), 1), np.argsort(order)].T
