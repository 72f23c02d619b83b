"""The model of a system that is small enough for dense solvers."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from gramian.analysis.model import Model, gramian_kind
from gramian.analysis.stability import Stability, classify, mean_square_stability
from gramian.arrays import Array, frobenius, norm_bound
from gramian.balancing import Balancing
from gramian.context import Context
from gramian.equations.hammarling import ModalFactor, hammarling, real_factor
from gramian.equations.lyapunov import Factor, Lyapunov, factored_residual, semidefinite_factor
from gramian.equations.realization import Channel, Realization, standardize
from gramian.equations.schur import Schur
from gramian.errors import NumericalError
from gramian.system import System


class DenseModel(Model):
    """Works on a dense, equilibrated form with E = I, and on one Schur form of its A."""

    rigor = "proved"
    solver = "dense"

    def __init__(self, system: System, context: Context | None = None, *, rounding: float = 0.0) -> None:
        """`rounding` is the relative error that the system's matrices carry already."""
        super().__init__(system, context)
        self._rounding = rounding

    @cached_property
    def form(self) -> Realization:
        form = standardize(self.system)
        return replace(form, rounding=form.rounding + self._rounding)

    @cached_property
    def schur(self) -> Schur:
        def compute() -> dict[str, Array]:
            self.context.report("Computing the Schur form")
            schur = Schur.of(self.form.A)
            return {"T": schur.T, "U": schur.U}

        return Schur(**self.cached(("schur",), compute))

    @cached_property
    def lyapunov(self) -> Lyapunov:
        """The Gramians' operator. In discrete time, the Cayley transform's, whose Gramians are equal."""
        if self.system.dt is None:
            return Lyapunov(self.form.A, self.form.N, self.schur)
        schur = self.schur.cayley()
        return Lyapunov(schur.U @ schur.T @ schur.U.T, (), schur)

    @cached_property
    def drift_uncertainty(self) -> float:
        """How far rounding may have moved the A of `lyapunov`."""
        size = norm_bound(self.form.A)
        if self.system.dt is not None:
            A = self.lyapunov.A
            size = norm_bound(A) + max(size, 1.0) * norm_bound(np.eye(len(A)) - A) ** 2 / 2
        return self.form.rounding * size

    @cached_property
    def stability(self) -> Stability:
        discrete = self.system.dt is not None
        margin = self.form.rounding * max(norm_bound(self.form.A), discrete)
        drift = classify(self.schur.eigenvalues, margin, discrete=discrete, test="all eigenvalues of (A, E)")
        if not (drift.stable and self.form.N):
            return drift

        def compute() -> dict[str, Array]:
            self.context.report("Checking mean-square stability")
            found = mean_square_stability(self.lyapunov)
            return {name: np.asarray(getattr(found, name)) for name in ("stable", "test", "energy")}

        return Stability(**{name: X.item() for name, X in self.cached(("stability",), compute).items()})

    @cached_property
    def abscissa(self) -> float:
        eigenvalues = self.schur.eigenvalues
        if not self.system.N:
            return float(eigenvalues.real.max() if self.system.dt is None else abs(eigenvalues).max() - 1)
        self.context.report("Computing the mean-square abscissa")
        return self.cached(("abscissa",), lambda: {"value": np.asarray(self.lyapunov.abscissa())})[
            "value"
        ].item()

    @property
    def surrogate(self) -> "DenseModel":
        return self

    def sample_time_hint(self) -> str:
        if self.system.dt is None and not self.system.traits.noisy and abs(self.schur.eigenvalues).max() < 1:
            return (
                "All eigenvalues lie inside the unit circle: if this is a discrete-time model, give its dt."
            )
        return ""

    def reachability(self, channel: Channel = "BG") -> Factor:
        if not self.form.G.size and channel == "BG":
            channel = "B"
        return self._gramian(channel, lambda: self.form.inputs(channel), transposed=False)

    def observability(self, name: str = "C", outputs: Callable[[], Array] | None = None) -> Factor:
        return self._gramian(name, outputs or (lambda: self.form.C.T), transposed=True)

    def balance(self, P: Factor, Q: Factor) -> Balancing:
        return Balancing.of(P.Z, Q.Z)

    def modal_factor(self, channel: Channel | Literal["C"]) -> ModalFactor:
        """Without N: Hammarling's factor of the reachability Gramian, or for "C" of the observability one."""
        if channel == "C":
            return self._modal("C", lambda: self.form.C.T, transposed=True)
        channel = "B" if channel == "BG" and not self.form.G.size else channel
        return self._modal(channel, lambda: self.form.inputs(channel), transposed=False)

    def right_side(self, F: Array, *, transposed: bool = False) -> Array:
        """The factor of a Gramian's right side as `lyapunov` needs it."""
        if self.system.dt is None:
            return F
        return (F - (self.lyapunov.A.T if transposed else self.lyapunov.A) @ F) / np.sqrt(2)

    def _modal(self, name: str, source: Callable[[], Array], *, transposed: bool) -> ModalFactor:
        def compute() -> dict[str, Array]:
            self.context.report(f"Solving for the {gramian_kind(transposed)} Gramian")
            schur = self.lyapunov.schur.transposed if transposed else self.lyapunov.schur
            return vars(hammarling(schur, self.right_side(source(), transposed=transposed)))

        return ModalFactor(**self.cached(("modal", transposed, name), compute))

    def _gramian(self, name: str, source: Callable[[], Array], *, transposed: bool) -> Factor:
        def compute() -> Factor:
            operator = self.lyapunov.transposed if transposed else self.lyapunov
            plain = source()
            F, iterations = self.right_side(plain, transposed=transposed), 0
            if operator.N:
                self.context.report(f"Solving for the {gramian_kind(transposed)} Gramian")
                U = operator.schur.U
                Y, iterations = operator.solve_in_schur_basis(
                    (U.T @ F) @ (U.T @ F).T, on_step=self._step_reporter(transposed)
                )
                Z = U @ semidefinite_factor(Y)
            else:
                Z = real_factor(self._modal(name, lambda: plain, transposed=transposed).Z)
            residual, size = frobenius(factored_residual(operator.A, operator.N, Z, F)), frobenius(F.T @ F)
            terms = (
                size
                + (2 * norm_bound(operator.A) + sum(norm_bound(N) ** 2 for N in operator.N)) * (Z**2).sum()
            )
            if not residual <= 1e-9 * terms < np.inf:
                raise NumericalError(
                    f"The {gramian_kind(transposed)} Gramian could not be computed (relative residual "
                    f"{residual / size:.1e}). The system may be too close to instability."
                )
            return Factor(Z, residual / (size or 1.0), iterations)

        return self._cached_factor(("gramian", transposed, name), compute)
