"""Time-limited quantities from the exponential of the Kronecker matrix. None uses the library's solvers."""

import numpy as np
import scipy.linalg as la

from tests import reference


def unstable_system(seed, growth=1.5, **kind):
    """`reference.random_system`, moved until its second moment grows at the rate `growth`."""
    system = reference.random_system(seed, **kind)
    E = np.eye(system.n_states) if system.E is None else system.E
    return system.replace(A=system.A + (growth - reference.abscissa(system)) / 2 * E)


def flow(A, N, K, start, horizon):
    """F(T) and its integral, for F' = A F + F Aᵀ + Σ k_ij N_i F N_jᵀ."""
    size = np.linalg.norm(start)
    joint = la.block_diag(reference.kronecker(A, N, K), 0.0)
    joint[:-1, -1] = start.ravel() / size
    exponential = la.expm(horizon * joint)[:-1]
    terminal = exponential[:, :-1] @ start.ravel()
    return terminal.reshape(start.shape), size * exponential[:, -1].reshape(start.shape)


def gramians(system, horizon):
    """P_T and Q_T of `reference.explicit(system)`; additive noise counts as input."""
    s = reference.explicit(system)
    sources = (0 if s.B is None else s.B @ s.B.T) + (0 if s.G is None else s.G @ s.covariance @ s.G.T)
    P = flow(s.A, s.N, s.covariance, sources, horizon)[1]
    return P, flow(s.A.T, [N.T for N in s.N], s.covariance, s.C.T @ s.C, horizon)[1]


def error(first, second, horizon, noise=False):
    """The bound (29) from u or, with `noise`, from G. Accurate to about 1e-7 of the systems' norms."""
    s = reference.difference(first, second)
    sources = s.G @ s.covariance @ s.G.T if noise else s.B @ s.B.T
    return np.sqrt(abs(np.trace(s.C @ flow(s.A, s.N, s.covariance, sources, horizon)[1] @ s.C.T)))


def distance(X, Y):
    return np.linalg.norm(X - Y) / np.linalg.norm(Y)
