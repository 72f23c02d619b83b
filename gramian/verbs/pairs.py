"""Checks that two systems can be driven by the same input and the same noise."""

import numpy as np

from gramian.errors import UnsupportedSystemError
from gramian.system import System
from gramian.traits import Traits


def check_pair(full: Traits, reduced: Traits, name: str = "reduced system") -> None:
    """What can be checked without the matrices."""
    for field, words in (("n_inputs", "inputs"), ("n_outputs", "outputs")):
        if getattr(full, field) != getattr(reduced, field):
            raise _mismatch(
                f"The system has {getattr(full, field)} {words}, the {name} {getattr(reduced, field)}."
            )
    if not np.isclose(full.dt or 0, reduced.dt or 0, rtol=1e-12, atol=0):
        raise _mismatch(f"The system has {_time(full)}, the {name} {_time(reduced)}.")
    if _noise(full) != _noise(reduced):
        raise _mismatch(f"The noises differ: the system has {_noise(full)}, the {name} {_noise(reduced)}.")


def with_common_noise(full: System, reduced: System) -> System:
    """`reduced` with the very K of `full`, so that both absorb it alike. Refuses a different K."""
    K, other = full.covariance, reduced.covariance
    if np.array_equal(K, other):
        return reduced
    if (abs(K - other) > 1e-12 * np.sqrt(np.outer(K.diagonal(), K.diagonal()))).any():
        raise _mismatch("The noises differ: the two systems have different covariances K.")
    return reduced.replace(K=K)


def _mismatch(message: str) -> UnsupportedSystemError:
    return UnsupportedSystemError(
        f"{message} Both must take the same inputs and noises, and give the same outputs.",
        code="incompatible_systems",
    )


def _time(traits: Traits) -> str:
    return "continuous time" if traits.dt is None else f"the sample time {traits.dt:g}"


def _noise(traits: Traits) -> str:
    present = {"multiplicative": traits.multiplicative_noise, "additive": traits.additive_noise}
    kinds = " and ".join(kind for kind, has in present.items() if has)
    return f"{traits.n_noises} {kinds} noise{'s' * (traits.n_noises > 1)}" if kinds else "no noise"
