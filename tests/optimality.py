"""The conditions (13) of Redmann and Freitag and the error that they minimize, by Kronecker solves."""

import numpy as np

from tests import reference


def driven(system, weight=None):
    """The explicit system whose B is all that drives it: B·weight beside G·K^½."""
    s = reference.explicit(system)
    columns = [] if s.B is None else [s.B if weight is None else s.B @ weight]
    if s.G is None:
        return s.replace(B=columns[0], D=None)
    values, vectors = np.linalg.eigh(s.covariance)
    return s.replace(B=np.hstack([*columns, s.G @ vectors * np.sqrt(abs(values))]), D=None, G=None, K=None)


def error(system, reduced, weight=None):
    return reference.h2_norm(reference.difference(driven(system, weight), driven(reduced, weight)))


def residuals(system, reduced, weight=None):
    s, r = driven(system, weight), driven(reduced, weight)
    K = s.covariance
    P, Q = reference.gramians(r)
    operator = reference.kronecker(s.A, s.N, K, r.A, r.N)
    P2 = np.linalg.solve(operator, -(s.B @ r.B.T).ravel()).reshape(len(s.A), -1)
    Q2 = np.linalg.solve(operator.T, -(s.C.T @ r.C).ravel()).reshape(len(s.A), -1).T

    def gap(left, right):
        return np.linalg.norm(left - right) / np.linalg.norm(right)

    mixed = [np.tensordot(K, each.N, 1) for each in (r, s)] if s.N else None
    return {
        "a": gap(r.C @ P, s.C @ P2),
        "b": gap(Q @ P, Q2 @ P2),
        "c": gap(Q @ mixed[0] @ P, Q2 @ mixed[1] @ P2) if mixed else 0.0,
        "d": gap(Q @ r.B, Q2 @ s.B),
    }
