"""Random systems with quadratic outputs, and the paper's formulas for them by Kronecker products."""

import numpy as np
import scipy.linalg as la

from tests import reference


def random_system(seed, *, linear=False, p=2, **kind):
    """Its M are neither symmetric nor definite."""
    system = reference.random_system(seed, p=p, **kind)
    M = np.random.default_rng(seed + 1000).standard_normal((p, *system.A.shape))
    return system.replace(C=system.C if linear else None, M=list(M))


def parts(system):
    """A, the inputs with the noise among them, C and the symmetric M, all dense and without E."""
    s = reference.explicit(system)
    n, p = s.n_states, s.n_outputs
    inputs = [] if s.B is None else [s.B]
    inputs += [] if s.G is None else [s.G @ la.sqrtm(s.covariance)]
    M = [reference.full(each + each.T) / 2 for each in s.M] or [np.zeros((n, n))] * p
    return s.A, np.hstack(inputs), np.zeros((p, n)) if s.C is None else s.C, M


def cross_gramians(first, second, solve=np.linalg.solve, lift=np.asarray):
    """X and Z of (4.7) and (4.6); for a system with itself, P and Q. `lift` raises the precision."""
    (A, B, C, M), (a, b, c, m) = ([lift(X) for X in parts(each)] for each in (first, second))

    def sylvester(A, a, F):
        operator = np.kron(A, a) - np.eye(F.size) if first.dt else reference.kronecker(A, [], None, a, [])
        return solve(operator, -F.ravel()).reshape(F.shape)

    X = sylvester(A, a, B @ b.T)
    return X, sylvester(A.T, a.T, C.T @ c + sum(one @ X @ two for one, two in zip(M, m, strict=True)))


def inner_product(first, second, **arithmetic):
    """(4.5), and in discrete time the feedthroughs' share."""
    Z = cross_gramians(first, second, **arithmetic)[1]
    direct = np.vdot(first.feedthrough, second.feedthrough) if first.dt else 0
    return np.trace(parts(first)[1].T @ Z @ parts(second)[1]) + direct


def error(first, second, **arithmetic):
    """(4.9)"""
    terms = [(1, first, first), (-2, first, second), (1, second, second)]
    return float(abs(sum(weight * inner_product(a, b, **arithmetic) for weight, a, b in terms))) ** 0.5


def outputs(system, inputs, step):
    """[time, output], exactly, for inputs[time] that are each held for a step."""
    A, B, C, M = parts(system)
    n, m = B.shape
    advance = np.hstack([A, B])
    if not system.dt:
        advance = la.expm(step * np.vstack([advance, np.zeros((m, n + m))]))[:n]
    x, history = np.zeros(n), []
    for u in inputs:
        history.append(C @ x + system.feedthrough @ u[: system.n_inputs] + [x @ each @ x for each in M])
        x = advance @ np.append(x, u)
    return np.array(history)
