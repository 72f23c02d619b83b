"""What rounding can do to a noise-free system: the allowance that its proved bounds include.

A backward stable computation is exact for some A + ΔA. To first order that changes the transfer function
by C (sI − A)⁻¹ ΔA (sI − A)⁻¹ B, and Hammarling's factors bound both resolvents at every frequency.
"""

from dataclasses import replace

import numpy as np

from gramian.analysis.dense_model import DenseModel
from gramian.analysis.model import Model
from gramian.arrays import Array, frobenius, norm_bound
from gramian.equations.hammarling import ModalFactor, frequency_bands
from gramian.equations.realization import Channel


def rounding_effect(model: DenseModel, channel: Channel = "B") -> tuple[float, float]:
    """First-order bounds on what rounding of A, B and C does to the system, in H2 and in H∞."""
    form, P, Q = model.form, model.modal_factor(channel), model.modal_factor("C")
    reach, observe = _gains(P, Q, discrete=form.dt is not None)
    dA = drift_error(model)
    dB, dC = form.rounding * frobenius(form.inputs(channel)), form.rounding * frobenius(form.C)
    h2 = dA * min(observe.max() * frobenius(P.Z), reach.max() * frobenius(Q.Z))
    return (
        float(h2 + dB * frobenius(Q.Z) + dC * frobenius(P.Z)),
        float((dA * reach * observe + dB * observe + dC * reach).max()),
    )


def projection_rounding(full: Model, reduced: DenseModel, V: Array, W: Array) -> float:
    """What the rounding in WᵀAV can do to a reduced model in H∞. V and W belong to `full.form`."""
    if not isinstance(full, DenseModel):
        return 0.0
    P, Q = reduced.modal_factor("B"), reduced.modal_factor("C")
    reach, observe = _gains(
        replace(P, Z=V @ reduced.form.right(P.Z)),
        replace(Q, Z=W @ reduced.form.left(Q.Z)),
        discrete=full.form.dt is not None,
    )
    return drift_error(full) * float((reach * observe).max())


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
