import numpy as np
import pytest
import scipy.linalg as la

from gramian.equations.lyapunov import Lyapunov
from gramian.equations.riccati import spectral_gain, stable_subspace
from tests import reference


@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_the_stable_subspace_gives_the_stabilizing_solution(scale):
    s = reference.random_system(1)
    A = s.A + 3 * np.eye(8)
    found = stable_subspace(A, s.B * scale, s.C / scale)
    expected = la.solve_continuous_are(A, s.B, s.C.T @ s.C, np.eye(2))
    assert found.separated
    np.testing.assert_allclose(scale**2 * found.lower @ np.linalg.inv(found.upper), expected, atol=1e-8)


def test_eigenvalues_on_the_axis_are_reported():
    assert not stable_subspace(np.zeros((1, 1)), np.ones((1, 1)), np.zeros((1, 1))).separated


def test_newtons_method_mends_a_rough_spectral_factor():
    s = reference.random_system(2, m=2, p=2)
    B, C = s.B / 4, s.C / 4
    Q = -la.solve_continuous_are(s.A - B @ C, B, -C.T @ C, np.eye(2))
    found = spectral_gain(Lyapunov(s.A), B, C, 1.1 * (C - B.T @ Q))
    np.testing.assert_allclose(found.Z @ found.Z.T, Q, atol=1e-13)
    assert abs(found.residual).max() < 1e-13 and found.poles.real.max() < 0
