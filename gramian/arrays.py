"""Array types and the small operations that treat dense and sparse matrices alike."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array or a SciPy sparse array.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)


def dense(X: Matrix) -> Array:
    return X.toarray() if sp.issparse(X) else np.asarray(X)


def symmetric_part(X: Matrix) -> Matrix:
    return (X + X.T) / 2


def frobenius(X: Matrix) -> float:
    return float(np.linalg.norm(X.data if sp.issparse(X) else X))


def norm_bound(X: Matrix) -> float:
    """A cheap upper bound on the spectral norm of X, and of its entries' absolute values."""
    if 0 in X.shape:
        return 0.0
    magnitudes = abs(X)
    by_sums = np.sqrt(magnitudes.sum(axis=0).max()) * np.sqrt(magnitudes.sum(axis=1).max())
    return min(float(by_sums), frobenius(X))


def is_symmetric(X: Matrix) -> bool:
    """True if X equals its transpose up to the rounding of each entry."""
    return X.shape[0] == X.shape[1] and bool((abs(X - X.T) - 4 * EPS * abs(X)).max() <= 0)


def combine(weights: Iterable[float], matrices: Iterable[Matrix]) -> Matrix:
    """Σ weights[i] · matrices[i], sparse if every term is."""
    first, *others = (weight * X for weight, X in zip(weights, matrices, strict=True))
    return sum(others, start=first)
