"""What rounding can do to a noise-free system: the allowance that its proved bounds include.

A backward stable computation is exact for some A + ΔA. To first order that changes the transfer function
by C (sI − A)⁻¹ ΔA (sI − A)⁻¹ B, and Hammarling's factors bound both resolvents at every frequency.

The first bound takes the worst ΔA of the size that LAPACK allows. For stiff, lightly damped models that is
thousands of times too large, so there ΔA is read off the residuals of the factors instead.
"""

from dataclasses import replace

import numpy as np

from gramian.analysis.dense_model import DenseModel
from gramian.analysis.model import Model
from gramian.arrays import EPS, Array, frobenius, norm_bound
from gramian.context import Entry
from gramian.equations.hammarling import ModalFactor, frequency_bands
from gramian.equations.realization import Channel, solver_rounding

#: An allowance above this share of the gain is worth the cost of a sharper one.
_NOTICEABLE = 1e-10
#: Residuals carry rounding errors of their own, of about their size.
_SAFETY = 4


def rounding_effect(model: DenseModel, channel: Channel = "B") -> tuple[float, float]:
    """First-order bounds on what rounding of A, B and C does to the system, in H2 and in H∞."""
    effect = model.cached(
        ("rounding", channel, model.form.rounding), lambda: _rounding_effect(model, channel)
    )
    return effect["h2"].item(), effect["hinf"].item()


def projection_rounding(full: Model, reduced: DenseModel, V: Array, W: Array) -> float:
    """What the rounding in WᵀAV can do to a reduced model in H∞. V and W belong to `full.form`."""
    if not isinstance(full, DenseModel):
        return 0.0
    P, Q, form = reduced.modal_factor("B"), reduced.modal_factor("C"), full.form
    P, Q = replace(P, Z=reduced.form.right(P.Z)), replace(Q, Z=reduced.form.left(Q.Z))
    reach, observe = _gains(replace(P, Z=V @ P.Z), replace(Q, Z=W @ Q.Z), discrete=form.dt is not None)
    worst = drift_error(full) * float((reach * observe).max())
    if form.dt is not None:
        return worst
    entries = abs(W).T @ (abs(form.A) @ abs(V)) + (abs(W).T @ abs(V)) @ abs(reduced.system.A)
    by_entry = _through(P, Q, _SAFETY * EPS * abs(Q.Z).T @ entries @ abs(P.Z))[1]
    return min(worst, by_entry + _inherited(full) * worst)


def _rounding_effect(model: DenseModel, channel: Channel) -> Entry:
    form, P, Q = model.form, model.modal_factor(channel), model.modal_factor("C")
    reach, observe = _gains(P, Q, discrete=form.dt is not None)
    in_h2 = min(observe.max() * frobenius(P.Z), reach.max() * frobenius(Q.Z))
    by_drift = drift_error(model) * np.array([in_h2, (reach * observe).max()])
    if form.dt is None and by_drift[1] > _NOTICEABLE * replace(P, Z=form.C @ P.Z).peak_gain:
        by_drift = np.minimum(by_drift, _measured(form.A, P, Q) + _inherited(model) * by_drift)
    dB, dC = form.rounding * frobenius(form.inputs(channel)), form.rounding * frobenius(form.C)
    return {
        "h2": np.array(by_drift[0] + dB * frobenius(Q.Z) + dC * frobenius(P.Z)),
        "hinf": np.array(by_drift[1] + (dB * observe + dC * reach).max()),
    }


def _measured(A: Array, P: ModalFactor, Q: ModalFactor) -> Array:
    """The effect of the ΔA that the factors' residuals show, and of one more rounding of each entry of A."""
    shown = abs(Q.Z.T @ (A @ P.Z - P.Z @ P.S)) + abs((A.T @ Q.Z - Q.Z @ Q.S).T @ P.Z)
    return _through(P, Q, _SAFETY * shown + EPS * abs(Q.Z).T @ abs(A) @ abs(P.Z))


def _through(P: ModalFactor, Q: ModalFactor, X: Array) -> Array:
    """Bounds on the H2 and H∞ norms of a perturbation with |Q.Zᵀ ΔA P.Z| ≤ X."""
    bands = frequency_bands(np.concatenate([P.poles, Q.poles]))
    right, left = P.envelopes(bands), Q.envelopes(bands)
    h2 = min((left @ X).max(axis=0).sum(), (right @ X.T).max(axis=0).sum())
    return np.array([h2, ((left @ X) * right).sum(axis=1).max()])


def _inherited(model: DenseModel) -> float:
    """The share of the rounding that was in the matrices before the solvers saw them, as from E⁻¹A."""
    return 1 - solver_rounding(model.form.n) / model.form.rounding


def _gains(P: ModalFactor, Q: ModalFactor, *, discrete: bool) -> tuple[Array, Array]:
    """Bounds on ‖(sI − A)⁻¹B‖ and on ‖C(sI − A)⁻¹‖, band by band."""
    bands = frequency_bands(np.concatenate([P.poles, Q.poles]))
    reach, observe = (F.envelopes(bands, discrete=discrete) @ np.linalg.norm(F.Z, axis=0) for F in (P, Q))
    return reach, observe


def drift_error(model: DenseModel) -> float:
    """How far rounding may have moved A."""
    size = norm_bound(model.form.A)
    if model.form.dt is not None:  # Errors made on the Cayley transform count too.
        size += 1 + (1 + size) ** 2 * norm_bound(model.lyapunov.A) / 2
    return model.form.rounding * size
