import numpy as np
import pytest
import scipy.sparse as sp

from gramian import InvalidSystemError, System

A, B, C = -np.diag([1.0, 2, 3]), np.ones((3, 1)), np.ones((2, 3))


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"A": np.ones((3, 2))}, "shape_mismatch", "A is 3×2"),
        ({"B": np.ones((1, 3))}, "shape_mismatch", "B is 1×3 but must have 3 rows.*transpose would fit"),
        ({"C": np.ones((2, 4))}, "shape_mismatch", "C is 2×4"),
        ({"D": np.ones((2, 2))}, "shape_mismatch", "D is 2×2 but must be 2×1"),
        ({"N": [np.eye(3), np.eye(2)]}, "shape_mismatch", r"N\[1\] is 2×2"),
        ({"N": [np.eye(3)], "G": np.ones((3, 2))}, "shape_mismatch", "share one noise"),
        ({"M": [np.eye(3)]}, "shape_mismatch", "C has 2 rows but M has 1"),
        ({"A": [[1, 2], [3]]}, "shape_mismatch", "rows of A differ"),
        ({"B": None}, "missing_matrix", "no input"),
        ({"C": None}, "missing_matrix", "no output"),
        ({"B": [1, np.nan, 1]}, "non_finite_values", "B holds NaN in row 2, column 1"),
        (
            {"A": sp.csr_array(np.diag([1, 1, np.inf]))},
            "non_finite_values",
            "infinite value in row 3, column 3",
        ),
        ({"A": A * 1j}, "complex_values", "A has complex entries"),
        ({"B": ["1", "2", "3"]}, "invalid_system", "B must hold numbers"),
        ({"G": np.ones((3, 2)), "K": [[1, 2], [2, 1]]}, "invalid_covariance", "smallest eigenvalue -1"),
        ({"G": np.ones((3, 2)), "K": [[1e-20, 0], [0, -1e-20]]}, "invalid_covariance", "semidefinite"),
        ({"G": np.ones((3, 2)), "K": [[1, 0.5], [0, 1]]}, "invalid_covariance", "not symmetric"),
        ({"K": [[1]]}, "invalid_system", "no N or G"),
        ({"E": np.diag([1, 1, 0])}, "singular_mass_matrix", "E is singular"),
        ({"E": np.arange(1, 10).reshape(3, 3) / 7}, "singular_mass_matrix", "E is singular"),
        ({"dt": 10**400}, "invalid_system", "positive sample time"),
        ({"dt": -1}, "invalid_system", "dt is -1"),
        ({"dt": 0.1, "N": [np.eye(3)]}, "invalid_system", "discrete-time system cannot have noise"),
    ],
)
def test_a_malformed_system_is_refused_with_its_cause(changes, code, words):
    with pytest.raises(InvalidSystemError, match=words) as caught:
        System(**{"A": A, "B": B, "C": C, **changes})
    assert caught.value.code == code


def test_a_large_sparse_singular_mass_matrix_is_refused():
    n = 200
    neumann = sp.diags_array(
        [-np.ones(n - 1), np.r_[1, 2 * np.ones(n - 2), 1], -np.ones(n - 1)], offsets=[-1, 0, 1]
    )
    with pytest.raises(InvalidSystemError, match="E is singular"):
        System(-sp.eye_array(n), np.ones(n), np.ones(n), E=neumann * 0.1)


def test_a_badly_scaled_mass_matrix_is_not_taken_for_singular():
    assert System(A, B, C, E=np.diag([1e-15, 1, 1e12])).traits.mass_matrix


def test_sparse_stays_sparse_and_integers_become_floats():
    system = System(sp.csc_matrix(np.diag(np.uint8([200, 200]))), np.int16([1, 2]), [1, 0])
    assert sp.issparse(system.A)
    assert (system.A @ system.A)[0, 0] == 40000
    assert system.B.dtype == np.float64


def test_a_system_shares_no_memory_with_the_callers_arrays():
    mine = A.copy()
    system = System(mine, B, C)
    mine[0, 0] = 5
    assert system.A[0, 0] == -1
    with pytest.raises(AttributeError, match="replace"):
        system.A = mine


def test_one_matrix_stands_for_a_list_of_one():
    forms = [np.eye(3), np.eye(3).tolist(), [np.eye(3)], np.eye(3)[None], sp.eye_array(3), [sp.eye_array(3)]]
    assert [System(A, B, C, N=each).n_noises for each in forms] == [1] * 6


def test_the_fingerprint_tells_content_and_role_apart():
    base = System(A, B, C)
    others = [base.replace(dt=0.1), base.replace(B=None, G=B), base.replace(A=2 * A), base.replace(N=[A])]
    assert base.fingerprint == System(A.tolist(), [1, 1, 1], C).fingerprint
    assert len({each.fingerprint for each in [base, *others]}) == 5
