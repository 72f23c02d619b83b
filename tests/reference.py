"""Random systems, and slow but plain ways to compute what the library computes. None uses its solvers."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from gramian import System


def full(X):
    return X.toarray() if sp.issparse(X) else np.asarray(X)


def random_system(seed, n=8, m=2, p=3, *, noises=0, additive=0, mass=False, dt=None, strength=0.6, D=False):
    """A stable, non-symmetric system with correlated noise. At `strength` 1 that would destabilize it."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n)) - np.diag(rng.uniform(0, 2 * n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.2, 1.5)) * np.eye(n)
    if dt:
        A = la.expm(A * dt) * rng.choice([-1, 1])
    fields = {"A": A, "B": rng.standard_normal((n, m)), "C": rng.standard_normal((p, n)), "dt": dt}
    if D:
        fields["D"] = rng.standard_normal((p, m))
    if q := noises or additive:
        root = rng.standard_normal((q, q)) + np.eye(q)
        fields["K"] = root @ root.T
    if additive:
        fields["G"] = rng.standard_normal((n, additive))
    if noises:
        N = list(rng.standard_normal((noises, n, n)))
        drift, both = kronecker(A, [], None), kronecker(A, N, fields["K"])
        radius = abs(np.linalg.eigvals(np.linalg.solve(drift, both - drift))).max()
        fields["N"] = [each * np.sqrt(strength / radius) for each in N]
    if mass:
        E = np.eye(n) + 0.5 * rng.standard_normal((n, n)) / np.sqrt(n)
        fields |= {name: E @ fields[name] for name in ("A", "B", "G") if name in fields}
        fields |= {"E": E, "N": [E @ each for each in fields.get("N", [])]}
    return System(**fields)


def explicit(system):
    """The same system with dense matrices and no E."""
    inverse = np.eye(system.n_states) if system.E is None else np.linalg.inv(full(system.E))
    changes = {
        name: inverse @ full(getattr(system, name)) for name in "ABG" if getattr(system, name) is not None
    }
    C = None if system.C is None else full(system.C)
    return system.replace(**changes, C=C, E=None, N=[inverse @ full(N) for N in system.N])


def kronecker(A, N, K, other_A=None, other_N=None):
    """The matrix of X ↦ A X + X Âᵀ + Σ k_ij N_i X N̂_jᵀ, acting on X.ravel()."""
    other_A, other_N = (A, N) if other_A is None else (other_A, other_N)
    operator = np.kron(A, np.eye(len(other_A))) + np.kron(np.eye(len(A)), other_A)
    for i, first in enumerate(N):
        for j, second in enumerate(other_N):
            operator = operator + K[i, j] * np.kron(first, second)
    return operator


def solve_lyapunov(A, N, K, F, dt=None):
    operator = np.kron(A, A) - np.eye(A.size) if dt else kronecker(A, N, K)
    return np.linalg.solve(operator, -F.ravel()).reshape(F.shape)


def gramians(system):
    """The type I Gramians of `explicit(system)`; additive noise counts as input."""
    s = explicit(system)
    sources = (0 if s.B is None else s.B @ s.B.T) + (0 if s.G is None else s.G @ s.covariance @ s.G.T)
    P = solve_lyapunov(s.A, s.N, s.covariance, sources, s.dt)
    return P, solve_lyapunov(s.A.T, [N.T for N in s.N], s.covariance, s.C.T @ s.C, s.dt)


def singular_values(system):
    P, Q = gramians(system)
    return np.sqrt(np.sort(abs(np.linalg.eigvals(P @ Q)))[::-1])


def abscissa(system):
    s = explicit(system)
    return np.linalg.eigvals(kronecker(s.A, s.N, s.covariance)).real.max()


def difference(first, second):
    """The error system of two systems with linear outputs."""
    a, b = explicit(first), explicit(second)
    return System(
        A=la.block_diag(a.A, b.A),
        B=None if a.B is None else np.vstack([a.B, b.B]),
        C=np.hstack([a.C, -b.C]),
        D=a.feedthrough - b.feedthrough,
        N=[la.block_diag(*pair) for pair in zip(a.N, b.N, strict=True)],
        G=None if a.G is None else np.vstack([a.G, b.G]),
        K=a.K,
        dt=a.dt,
    )


def h2_norm(system, noise=False):
    """From u or, with `noise`, from the additive noise. Accurate to about 1e-8 of the terms' size."""
    s = explicit(system)
    sources = s.G @ s.covariance @ s.G.T if noise else s.B @ s.B.T
    squared = np.trace(s.C @ solve_lyapunov(s.A, s.N, s.covariance, sources, s.dt) @ s.C.T)
    return np.sqrt(abs(squared) + ((s.feedthrough**2).sum() if s.dt else 0))


def transfer(system, point):
    E = np.eye(system.n_states) if system.E is None else full(system.E)
    return full(system.C) @ np.linalg.solve(point * E - full(system.A), full(system.B)) + system.feedthrough


def peak(response, dt=None, frequencies=None):
    """The largest gain of `response(point)` found by a frequency sweep with local refinement."""
    if frequencies is None:
        frequencies = np.linspace(0, np.pi, 200) if dt else np.append(0, np.geomspace(1e-3, 1e5, 200))

    def gain(omega):
        return np.linalg.norm(response(np.exp(1j * omega) if dt else 1j * omega), 2)

    gains = np.array([gain(omega) for omega in frequencies])
    best = gains.max()
    for k in np.argsort(-gains)[:4]:
        low, high = frequencies[max(k - 1, 0)], frequencies[min(k + 1, len(frequencies) - 1)]
        found = minimize_scalar(
            lambda w: -gain(w), bounds=(low, high), options={"xatol": 1e-8 * (high - low)}
        )
        best = max(best, -found.fun)
    return best


def hinf_error(first, second):
    """A lower bound, nearly attained, on the H∞ distance of two noise-free systems."""
    return peak(lambda point: transfer(first, point) - transfer(second, point), first.dt)
