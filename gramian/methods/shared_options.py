"""Options that more than one method has."""

from typing import Annotated, TypeAlias

from pydantic import Field

MatchAt: TypeAlias = Annotated[
    float | None,
    Field(
        ge=0,
        description="Residualize so that the transfer function is kept exactly at this point s; in discrete "
        "time at z = (1 + s)/(1 − s). 0 keeps the DC gain. Omitted: plain truncation.",
    ),
]


def matching_point(match_at: float | None, dt: float | None) -> float | None:
    """The point s or z to residualize at; None for infinity, which is plain truncation."""
    if match_at is None or dt is None:
        return match_at
    return None if match_at == 1 else (1 + match_at) / (1 - match_at)
