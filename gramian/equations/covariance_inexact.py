"""Estimates of the terminal covariance F(T), and the Gramian that follows from one.

These are sections 4.2 and 4.3 of Redmann and Jamshidi. Both rest on the ansatz (46),

    𝓕(t, X) = e^{At} X e^{Aᵀt} + c ∫₀ᵗ e^{As} Π(I) e^{Aᵀs} ds,   Π(X) = Σ N_i X N_iᵀ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from gramian.arrays import Array, frobenius, norm_bound, symmetric_part
from gramian.equations.covariance import LARGEST, overflow_error
from gramian.equations.covariance_doubling import doubling
from gramian.equations.lyapunov import Lyapunov

#: Up to this many unknowns, an equation that GMRES fails on is solved as a linear system.
_KRONECKER_UP_TO = 3600
#: An operator whose condition number exceeds this counts as singular.
_SINGULAR = 1e11
_BATCH_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Ansatz:
    operator: Lyapunov
    #: The start F(0) = B Bᵀ.
    B: Array
    c: float
    #: A factor of the ansatz's I, which is the identity of the user's coordinates.
    unit: Array

    def spread(self, time: float) -> Array:
        """The second term of 𝓕(time, ·). Integrating it works where the paper's closed form is singular."""
        if not (self.c and self.operator.N):
            return np.zeros_like(self.operator.A)
        Z = doubling(self.operator.A, time, np.hstack([N @ self.unit for N in self.operator.N]))[0].Z
        return self.c * Z @ Z.T

    def approximate(self, horizon: float) -> Array:
        """𝓕(T, B Bᵀ), as in (50)."""
        with np.errstate(over="ignore", invalid="ignore"):
            X = la.expm(horizon * self.operator.A) @ self.B
            return _finite(X @ X.T + self.spread(horizon), horizon)

    def sampled(
        self,
        horizon: float,
        samples: int,
        steps: int,
        rng: np.random.Generator,
        mixing: Array | None,
        on_step: Callable[[float], None] | None = None,
    ) -> Array:
        """The mean of `samples` copies of the estimator (44), on the exponential Euler scheme.

        The sum of the system's own noises is `mixing` times the uncorrelated ones. Without `mixing` the Itô
        integral, which reduces the variance, is left out.
        """
        h, N, (n, m) = horizon / steps, self.operator.N, self.B.shape
        spread, total = self.spread(h), np.zeros((n, n))
        batch = max(_BATCH_NUMBERS // self.B.size, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            advance = la.expm(h * self.operator.A)
            advance = sp.csr_array(advance) if np.count_nonzero(advance) <= n * n // 20 else advance
            for first in range(0, samples, batch):
                count = min(batch, samples - first)
                x, ito, walked = np.tile(self.B, count), np.zeros((n, n)), 0.0
                for k in range(steps):
                    dw = np.sqrt(h) * rng.standard_normal((len(N), count))
                    kick = sum((each @ x * dw[i].repeat(m) for i, each in enumerate(N)), start=0 * x)
                    if mixing is not None:
                        walked += mixing @ dw.sum(axis=1)
                        # Only the symmetric part of the Itô sum counts; it is taken at the end.
                        ito = advance @ (advance @ (ito + 2 * kick @ x.T)).T + walked * spread
                    x = advance @ (x + kick)
                    if on_step is not None and k % 50 == 0:
                        on_step((first + count * k / steps) / samples)
                total += x @ x.T - ito
            return _finite(symmetric_part(total) / samples, horizon)


def solve_indefinite(operator: Lyapunov, F: Array, other: Lyapunov | None = None) -> Array | None:
    """X with operator.apply(X, other) + F = 0, stable or not; None if the operator is singular."""
    second = other or operator
    noise = sum(norm_bound(N) * norm_bound(M) for N, M in zip(operator.N, second.N, strict=True))
    size = norm_bound(operator.A) + norm_bound(second.A) + noise
    X = _iterate(operator, F, other, noise, size)
    if X is None and F.size <= _KRONECKER_UP_TO:
        X = _eliminate(operator, F, second)
    return X if X is not None and size * frobenius(X) <= _SINGULAR * frobenius(F) else None


def is_singular(operator: Lyapunov, other: Lyapunov | None = None) -> bool:
    """A singular equation may still have solutions for a special right side, but not for a random one."""
    F = np.random.default_rng(0).standard_normal((len(operator.A), len((other or operator).A)))
    return solve_indefinite(operator, symmetric_part(F) if other is None else F, other) is None


def _iterate(operator: Lyapunov, F: Array, other: Lyapunov | None, noise: float, size: float) -> Array | None:
    """GMRES, preconditioned with the noise-free equation at a shift that keeps it regular."""
    sums = np.add.outer(operator.schur.eigenvalues, (other or operator).schur.eigenvalues).ravel()
    sums = sums[abs(sums) <= abs(sums).min() + noise]
    shifts = noise * np.linspace(0, 0.5, 24)
    gaps = [abs(sums + shift).min() for shift in shifts]
    if not max(gaps) * _SINGULAR > size:
        return None
    solution = operator.solve(F, other, tolerance=1e-13, shift=float(shifts[np.argmax(gaps)]))
    scale = min(max(size * frobenius(solution.X) / (frobenius(F) or 1.0), 1e3), 1e7)
    return solution.X if solution.residual <= 1e-12 * scale else None


def _eliminate(operator: Lyapunov, F: Array, second: Lyapunov) -> Array | None:
    matrix = np.kron(operator.A, np.eye(len(second.A))) + np.kron(np.eye(len(operator.A)), second.A)
    for N, M in zip(operator.N, second.N, strict=True):
        matrix += np.kron(N, M)
    *_, x, failed = la.lapack.dgesv(matrix, -F.ravel())
    return None if failed else x.reshape(F.shape)


def _finite(F: Array, horizon: float) -> Array:
    if not abs(F).max() < LARGEST:
        raise overflow_error(horizon, horizon)
    return F
