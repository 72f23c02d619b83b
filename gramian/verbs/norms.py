"""The norms that `analyze` and `compare` offer, and the systems that each applies to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gramian.analysis import quadratic, relative
from gramian.analysis.h2 import h2_error, h2_norm
from gramian.analysis.hinf import hinf_norm
from gramian.analysis.model import Model
from gramian.equations.realization import Channel
from gramian.errors import UnsupportedSystemError
from gramian.results import Notice
from gramian.traits import Traits

_CHANNELS: dict[str, Channel] = {"h2": "B", "h2_noise": "G"}


@dataclass
class Findings:
    values: dict[str, float] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


def check_norms(norms: Sequence[str], traits: Traits) -> None:
    if norms and traits.multiplicative_noise and (traits.additive_noise or traits.quadratic_output):
        other = "additive noise" if traits.additive_noise else "quadratic outputs"
        raise UnsupportedSystemError(
            f"No norm covers multiplicative noise together with {other}. Ask for no norms, or simulate."
        )
    for name in set(norms) - {"h2"}:
        if traits.quadratic_output:
            raise UnsupportedSystemError(f'Norm "{name}" needs linear outputs. Use "h2".')
        if not traits.n_inputs:
            raise UnsupportedSystemError(
                f'Norm "{name}" is a gain from u, but the system has no B. Use "h2".'
            )
    if "relative_hinf" in norms and traits.noisy:
        raise UnsupportedSystemError('Norm "relative_hinf" needs a system without noise. Use "hinf" or "h2".')


def measure(
    norms: Sequence[str], full: Model, reduced: Model | None = None, regularization: float = 0.0
) -> Findings:
    """The norms of a stable system, or of the difference of two."""
    found = Findings()
    for name in dict.fromkeys(norms):
        full.context.report(f"Computing the norm {name}")
        if name == "h2":
            _h2(found, full, reduced)
        elif name == "hinf":
            _hinf(found, full, reduced)
        elif reduced is not None:
            found.values[name], found.diagnostics[name] = relative.measure(full, reduced, regularization)
    return found


def _h2(found: Findings, full: Model, reduced: Model | None) -> None:
    system = full.system
    difference = system.feedthrough - (0 if reduced is None else reduced.system.feedthrough)
    direct = system.dt is None and difference.any()
    if direct:
        cause = "D is not zero" if reduced is None else "The feedthroughs differ"
        message = f"{cause}, so the H2 {'norm' if reduced is None else 'error'} is infinite. It is left out; "
        found.warnings.append(
            Notice(code="infinite_h2", message=message + "the diagnostics give it without D.")
        )
    values = found.diagnostics.setdefault("without_feedthrough", {}) if direct else found.values
    if system.M or (reduced is not None and reduced.system.M):
        values["h2"], diagnostics = quadratic.measure(full, reduced)
        found.diagnostics.update(diagnostics)
        return
    for name, channel in _CHANNELS.items():
        if getattr(system, channel) is None:
            continue
        if reduced is None:
            values[name] = h2_norm(full, channel)
        else:
            error = h2_error(full, reduced, channel)
            # An error that drowns in rounding is reported as that floor, never as zero.
            values[name] = error.value if 2 * error.value > error.upper else max(error.value, error.upper)
            found.diagnostics[name] = {"computed": error.value, "at_most": error.upper}


def _hinf(found: Findings, full: Model, reduced: Model | None) -> None:
    bracket = hinf_norm(full, reduced)
    found.values["hinf"] = bracket.value
    found.diagnostics["hinf"] = bracket.describe()
    found.warnings += bracket.warnings()
