"""Relative errors by frequency sweeps, and systems with chosen zeros."""

import numpy as np
from scipy.signal import zpk2ss

from gramian import System
from tests import reference


def with_zeros(zeros, poles, dt=None):
    return System(*zpk2ss(zeros, poles, 1.0), dt=dt)


def error(full, reduced, regularization=0.0):
    """A lower bound, nearly attained, on the peak of |(G Gᴴ + β²I)^(−1/2) (G − Gr)|."""

    def weighted(point):
        G = reference.transfer(full, point)
        root = np.linalg.cholesky(G @ G.conj().T + regularization**2 * np.eye(len(G)))
        return np.linalg.solve(root, G - reference.transfer(reduced, point))

    grid = np.linspace(0, np.pi, 60) if full.dt else np.concatenate([[0], np.geomspace(1e-2, 1e4, 60), [1e9]])
    return reference.peak(weighted, full.dt, grid)


def bilinear(system):
    """Lemma 1 of Green and Anderson: the discrete-time equivalent under z = (1 + s)/(1 − s)."""
    s = reference.explicit(system)
    inverse = np.linalg.inv(np.eye(s.n_states) - s.A)
    B, C = np.sqrt(2) * inverse @ s.B, np.sqrt(2) * s.C @ inverse
    return System(inverse + s.A @ inverse, B, C, s.feedthrough + s.C @ inverse @ s.B, dt=1.0)
