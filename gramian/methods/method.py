"""What a reduction method is made of, and what it is handed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from gramian.analysis.model import Model
from gramian.balancing import Target
from gramian.options import Options
from gramian.results import Reduction
from gramian.traits import Traits

OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Method(Generic[OptionsT]):
    name: str
    title: str
    description: str
    #: The systems that it takes, in words.
    accepts: str
    #: Its own options. A name that two methods share has one type and meaning.
    options: type[OptionsT]
    #: Each bound that it can give and when; `tolerance` applies to the first that does.
    bounds: Mapping[str, str]
    #: Why a system lies outside its theory, as a clause ("it has noise"); None if it fits.
    objection: Callable[[Traits], str | None]
    #: Called with the model, the target, the options and, by keyword, the `extras` that were given.
    run: Callable[..., Reduction]
    #: Raises InvalidOptionError where the options do not suit the system or the target.
    check: Callable[[Traits, Target, OptionsT], None] = lambda traits, target, options: None
    #: If it has no low-rank form for this system: how many n×n arrays it holds at once. Otherwise 0.
    dense_arrays: Callable[[Traits], int] = lambda traits: 0
    #: Arguments that are no JSON values: `start` (a system), or matrices that only the library takes.
    extras: tuple[str, ...] = field(default=())

    def reduce(self, model: Model, target: Target, options: OptionsT, **extras: Any) -> Reduction:
        return self.run(model, target, options, **extras)
