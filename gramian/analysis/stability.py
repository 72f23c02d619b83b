"""Decides whether a dense system is stable, in mean square where it has noise."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from gramian.arrays import EPS, Array, frobenius, norm_bound
from gramian.equations.lyapunov import Lyapunov
from gramian.errors import UnstableSystemError


@dataclass(frozen=True)
class Stability:
    #: None where it could not be decided.
    stable: bool | None
    #: How it was decided, in words.
    test: str
    #: The eigenvalues of (A, E) that were found on the boundary of the stable region, and beyond it.
    marginal: tuple[complex, ...] = ()
    unstable: tuple[complex, ...] = ()
    #: With N: an upper bound on trace X, where X solves the generalized Lyapunov equation for I.
    energy: float = np.inf


def classify(eigenvalues: Array, margin: float, *, discrete: bool, test: str) -> Stability:
    """Stability from eigenvalues that are known to within `margin`."""
    outside = abs(eigenvalues) - 1 if discrete else eigenvalues.real
    order = np.argsort(-outside, kind="stable")
    eigenvalues, outside = eigenvalues[order].astype(complex), outside[order]
    marginal, unstable = eigenvalues[abs(outside) <= margin], eigenvalues[outside > margin]
    return Stability(not (marginal.size or unstable.size), test, tuple(marginal), tuple(unstable))


def mean_square_stability(lyapunov: Lyapunov) -> Stability:
    """For a Hurwitz A. The system is stable exactly if the solution for the right side I is definite.

    The residual only has to be smaller than I, which makes the answer a proof and the solve short.
    """
    n = len(lyapunov.A)
    size = 2 * norm_bound(lyapunov.A) + sum(norm_bound(N) ** 2 for N in lyapunov.N)
    for tolerance in (1e-3 / np.sqrt(n), 1e-14):
        solution = lyapunov.solve(np.eye(n), tolerance=tolerance)
        defect = solution.residual * np.sqrt(n) + 4 * EPS * size * frobenius(solution.X)
        if defect < 0.5:
            definite = la.lapack.dpotrf(solution.X)[1] == 0
            test = (
                f"the Lyapunov solution for the right side I is {'' if definite else 'not '}positive definite"
            )
            return Stability(
                definite, test, energy=np.trace(solution.X) / (1 - defect) if definite else np.inf
            )
    return Stability(False, "the generalized Lyapunov operator is singular to working precision")


def instability_error(
    stability: Stability, subject: str, advice: str, *, discrete: bool, abscissa: float | None
) -> UnstableSystemError:
    """`abscissa` is the mean-square one, for a system with N."""
    if stability.marginal:
        boundary = "unit circle" if discrete else "imaginary axis"
        cause = f"it has eigenvalues on the {boundary} ({listed(stability.marginal)})"
    elif stability.unstable:
        region = "outside the unit circle" if discrete else "in the right half-plane"
        cause = f"it has eigenvalues {region} ({listed(stability.unstable)})"
    else:
        cause = "A is stable, but the noise is too strong"
    kind = "stable" if abscissa is None else f"mean-square stable (abscissa {abscissa:.6g})"
    return UnstableSystemError(f"{subject} is not {kind}: {cause}. {advice}".strip())


def listed(eigenvalues: tuple[complex, ...]) -> str:
    """The first few eigenvalues in words, a conjugate pair as one."""

    def word(z: complex) -> str:
        if abs(z.imag) <= 1e-12 * abs(z):
            return f"{z.real:.6g}"
        return f"±{z.imag:.6g}i" if abs(z.real) <= 1e-12 * abs(z) else f"{z.real:.6g} ± {z.imag:.6g}i"

    words = [word(z) for z in eigenvalues if z.imag >= 0]
    return ", ".join(words[:4]) + (f" and {len(words) - 4} more" if len(words) > 4 else "")
