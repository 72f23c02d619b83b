"""The bound on the error between two systems for one input and horizon."""

import numpy as np

from gramian.analysis.h2 import h2_error
from gramian.analysis.model import Model
from gramian.analysis.simulation.signals import Control
from gramian.arrays import Array
from gramian.errors import UnsupportedSystemError
from gramian.results import Bound, Rigor

#: Allows for the quadrature of the input's norm.
_SAFETY = 1 + 1e-9


def bound_for_input(full: Model, reduced: Model, control: Control, times: Array) -> Bound:
    """A bound on E|y − yr| at each of `times`. Raises a GramianError that says why, where none applies."""
    system, u = full.system, control.at(times)
    if system.M or reduced.system.M:
        value, rigor, formula = _quadratic(full, reduced, control)
    elif system.dt is not None:
        _require_stable(full, reduced)
        value = h2_error(full, reduced).upper * float(np.linalg.norm(u))
        rigor, formula = full.rigor, "h2 * |u|_l2"
    else:
        value, rigor, formula = _linear(full, reduced, control)
    direct = system.feedthrough - reduced.system.feedthrough
    # In discrete time the H2 error holds the feedthrough already.
    if system.dt is None and direct.any():
        value += np.linalg.norm(u @ direct.T, axis=1).max()
        formula += " + max |(D - Dr) u|"
    statement = (
        f"{'E' * system.traits.noisy}|y - yr| <= value = {formula} at the reported times, for the exact "
        f"solutions with this input on [0, {control.horizon:g}]"
    )
    rigor = "estimate" if reduced.low_rank else rigor
    return Bound(value=value * _SAFETY, rigor=rigor, input_factor="none", statement=statement)


def _linear(full: Model, reduced: Model, control: Control) -> tuple[float, Rigor, str]:
    """The response is the sum of those to u and to G, so the two bounds add, with or without N."""
    from gramian.analysis.time_limited import errors

    found = errors(full, reduced, control.horizon)
    factors = {"h2": control.l2_norm(), "h2_noise": 1.0}
    formula = " + ".join({"h2": "h2 * |u|_L2"}.get(name, name) for name in found)
    return sum(error.upper * factors[name] for name, error in found.items()), full.rigor, formula


def _quadratic(full: Model, reduced: Model, control: Control) -> tuple[float, Rigor, str]:
    from gramian.analysis import quadratic

    if full.system.traits.noisy or full.system.dt is not None:
        raise UnsupportedSystemError("None is known for quadratic outputs with noise or in discrete time.")
    _require_stable(full, reduced)
    strictly_proper = [
        type(each)(each.system.replace(D=None), each.context) if each.system.D is not None else each
        for each in (full, reduced)
    ]
    bound, size = quadratic.bound(*strictly_proper), control.l2_norm()
    factor, formula = {
        "l2": (size, "|u|_L2"),
        "l2_squared": (size**2, "|u|_L2^2"),
        "l2_mixed": (float(np.hypot(size, size**2)), "sqrt(|u|_L2^2 + |u|_L2^4)"),
    }[bound.input_factor]
    return bound.value * factor, bound.rigor, f"h2_quadratic * {formula}"


def _require_stable(full: Model, reduced: Model) -> None:
    full.require_stable()
    reduced.require_stable(subject="The reduced system")
