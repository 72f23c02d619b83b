"""What an example model is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import cleandoc, signature
from typing import Any, Self, get_type_hints

from pydantic import create_model

from gramian.options import Options
from gramian.system import System


@dataclass(frozen=True)
class Example:
    name: str
    description: str
    parameters: type[Options]
    function: Callable[..., System]

    @classmethod
    def of(cls, function: Callable[..., System]) -> Self:
        """Its name, docstring and annotated arguments describe a function that builds a system."""
        hints = get_type_hints(function, include_extras=True)
        fields: dict[str, Any] = {
            name: (hints[name], each.default) for name, each in signature(function).parameters.items()
        }
        title = function.__name__.title().replace("_", "") + "Parameters"
        description = " ".join(cleandoc(function.__doc__ or "").split("\n\n")[0].split())
        parameters = create_model(title, __base__=Options, **fields)
        return cls(function.__name__.replace("_", "-"), description, parameters, function)
