"""The one system type."""

import hashlib
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from gramian.arrays import Array, Matrix, dense
from gramian.checks import as_matrices, as_matrix, check_covariance, check_invertible, check_shape
from gramian.errors import InvalidSystemError
from gramian.traits import Traits

FIELDS = ("A", "B", "C", "D", "E", "N", "G", "K", "M", "dt")


class System:
    """A linear system with optional noise and quadratic outputs::

        E dx = (A x + B u) dt + Σ N_i x dw_i + G dw,    E[w wᵀ] = K t
         y_j = (C x + D u)_j + xᵀ M_j x

    `A` is required, with `B` or `G`, and `C` or `M`. `K` defaults to the identity. `dt` > 0 means
    discrete time. The matrices are checked and copied; sparse ones stay sparse (except D and K).
    A system is immutable: `replace` makes a changed copy. What was not given is None, or () for N and M.

    >>> System(A=[[-1, 1], [0, -1]], B=[0, 3], C=[3, 0], N=[[[0, 0], [1, 0]]])
    <System: 2 states, 1 input, 1 output, 1 noise>
    """

    A: Matrix
    # B, C, E and G are None where the system lacks them.
    B: Matrix
    C: Matrix
    D: Array | None
    E: Matrix
    N: tuple[Matrix, ...]
    G: Matrix
    K: Array | None
    M: tuple[Matrix, ...]
    dt: float | None

    def __init__(
        self,
        A: Any,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        *,
        E: Any = None,
        N: Any = None,
        G: Any = None,
        K: Any = None,
        M: Any = None,
        dt: float | None = None,
    ) -> None:
        if A is None:
            raise InvalidSystemError("The system has no A.", code="missing_matrix")
        vars(self).update(
            A=as_matrix("A", A),
            B=_optional("B", B),
            C=_optional("C", C, vector_is_row=True),
            E=_optional("E", E),
            N=as_matrices("N", N),
            G=_optional("G", G),
            K=_optional("K", dense(K) if sp.issparse(K) else K),
            M=as_matrices("M", M),
            dt=_sample_time(dt),
        )
        self._check_states()
        self._check_noise()
        vars(self)["D"] = self._feedthrough(D)
        if self.E is not None:
            check_invertible(self.E)

    @classmethod
    def _unchecked(cls, fields: dict[str, Any]) -> Self:
        """Rebuild a system from its own `fields()`, sparing the factorization of a large E."""
        system = cls.__new__(cls)
        vars(system).update(dict.fromkeys(FIELDS), N=(), M=())
        vars(system).update({name: tuple(X) if name in ("N", "M") else X for name, X in fields.items()})
        return system

    def fields(self) -> dict[str, Any]:
        """The fields that are present, as keyword arguments for `System`."""
        values = {name: getattr(self, name) for name in FIELDS}
        return {
            name: list(X) if isinstance(X, tuple) else X
            for name, X in values.items()
            if X is not None and not (isinstance(X, tuple) and not X)
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed; None removes one."""
        return type(self)(**{**self.fields(), **changes})

    @property
    def n_states(self) -> int:
        return int(self.A.shape[0])

    @property
    def n_inputs(self) -> int:
        return 0 if self.B is None else int(self.B.shape[1])

    @property
    def n_outputs(self) -> int:
        return len(self.M) if self.C is None else int(self.C.shape[0])

    @property
    def n_noises(self) -> int:
        return len(self.N) if self.G is None else int(self.G.shape[1])

    @property
    def covariance(self) -> Array:
        """K, or the identity where it was not given."""
        return np.eye(self.n_noises) if self.K is None else self.K

    @property
    def feedthrough(self) -> Array:
        """D, or zeros where it was not given."""
        return np.zeros((self.n_outputs, self.n_inputs)) if self.D is None else self.D

    @cached_property
    def traits(self) -> Traits:
        return Traits(
            n_states=self.n_states,
            n_inputs=self.n_inputs,
            n_outputs=self.n_outputs,
            n_noises=self.n_noises,
            multiplicative_noise=bool(self.N),
            additive_noise=self.G is not None,
            linear_output=self.C is not None,
            quadratic_output=bool(self.M),
            mass_matrix=self.E is not None,
            sparse=sp.issparse(self.A) and (self.E is None or sp.issparse(self.E)),
            dt=self.dt,
        )

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of the content: equal for equal matrices in equal storage."""
        digest = hashlib.sha256(repr(self.dt).encode())
        for name, value in self.fields().items():
            for X in [] if name == "dt" else value if isinstance(value, list) else [value]:
                digest.update(f"{name}{X.shape}{X.nnz if sp.issparse(X) else 'dense'}".encode())
                if sp.issparse(X):
                    digest.update(np.concatenate([X.indptr, X.indices], dtype=np.int64).data)
                digest.update(np.ascontiguousarray(X.data if sp.issparse(X) else X).data)
        return digest.hexdigest()

    @classmethod
    def from_model(cls, model: Any) -> "System":
        """Convert a python-control, scipy.signal or pyMOR model."""
        from gramian import interop

        return interop.from_model(model)

    def to_control(self) -> Any:
        """The system as a python-control StateSpace."""
        from gramian import interop

        return interop.to_control(self)

    def to_scipy(self) -> Any:
        """The system as a scipy.signal StateSpace."""
        from gramian import interop

        return interop.to_scipy(self)

    def to_pymor(self) -> Any:
        """The system as a pyMOR LTIModel."""
        from gramian import interop

        return interop.to_pymor(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A System cannot be changed; use system.replace({name}=...).")

    def __repr__(self) -> str:
        counts = {"state": self.n_states, "input": self.n_inputs, "output": self.n_outputs}
        if self.n_noises:
            counts["noise"] = self.n_noises
        parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        return f"<System: {', '.join(parts + ([f'dt={self.dt:g}'] if self.dt else []))}>"

    def _check_states(self) -> None:
        n, columns = self.A.shape
        if n != columns or n == 0:
            raise InvalidSystemError(
                f"A is {n}×{columns} but must be square and not empty.", code="shape_mismatch"
            )
        if self.B is None and self.G is None:
            raise InvalidSystemError(
                "The system has no input: give B, or G for additive noise.", code="missing_matrix"
            )
        if self.C is None and not self.M:
            raise InvalidSystemError(
                "The system has no output: give C, or M for quadratic outputs.", code="missing_matrix"
            )
        shapes = [("B", self.B, n, None), ("G", self.G, n, None), ("C", self.C, None, n), ("E", self.E, n, n)]
        shapes += [(f"{name}[{i}]", X, n, n) for name in "NM" for i, X in enumerate(getattr(self, name))]
        for name, X, rows, cols in shapes:
            if X is not None:
                check_shape(name, X, rows, cols, f"A is {n}×{n}")
        if self.C is not None and self.M and len(self.M) != self.n_outputs:
            raise InvalidSystemError(
                f"C has {self.n_outputs} rows but M has {len(self.M)} matrices. Each output needs one of "
                "each; use zeros for a part that an output lacks.",
                code="shape_mismatch",
            )

    def _check_noise(self) -> None:
        q = self.n_noises
        if self.N and self.G is not None:
            check_shape("G", self.G, None, len(self.N), "N and G share one noise, a column of G to each N")
        if q and self.dt is not None:
            raise InvalidSystemError("A discrete-time system cannot have noise: remove dt, or N and G.")
        if self.K is not None:
            if not q:
                raise InvalidSystemError("K is the covariance of the noise, but the system has no N or G.")
            check_shape("K", self.K, q, q, f"the number of noises is {q}")
            check_covariance(self.K)

    def _feedthrough(self, value: Any) -> Array | None:
        p, m = self.n_outputs, self.n_inputs
        D = _optional("D", dense(value) if sp.issparse(value) else value, vector_is_row=p == 1)
        if D is None or (D.shape == (1, 1) != (p, m) and not D.any()):  # MATLAB's shorthand D = 0
            return None
        check_shape("D", D, p, m, f"the system has {p} outputs and {m} inputs")
        return D


def _optional(name: str, value: Any, *, vector_is_row: bool = False) -> Matrix | None:
    X = None if value is None else as_matrix(name, value, vector_is_row=vector_is_row)
    return None if X is None or 0 in X.shape else X


def _sample_time(dt: Any) -> float | None:
    if dt is None:
        return None
    value = dt.item() if isinstance(dt, np.generic) else dt
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (value == 0 or 1e-300 < value < 1e300):
        raise InvalidSystemError(
            f"dt is {dt!r} but must be a positive sample time, or be left out for continuous time."
        )
    return float(value) or None
