"""The registry of reduction methods. The API's schema, the command line and the web form derive from it."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pydantic import BaseModel, Field

from gramian.methods.method import Method
from gramian.traits import Traits

_MODULES = [
    "bt",
    "bt_type2",
    "bt_time_limited",
    "galerkin",
    "irka",
    "irka_two_step",
    "bst",
    "bt_quadratic",
    "bt_quadratic_linearized",
]

METHODS: dict[str, Method[Any]] = {}
for _name in _MODULES:
    if find_spec(f"{__name__}.{_name}"):
        try:
            _method = import_module(f"{__name__}.{_name}").METHOD
        except Exception as _error:
            import warnings

            warnings.warn(f"{_name}: {_error!r}", stacklevel=1)
        else:
            METHODS[_method.name] = _method


class MethodInfo(BaseModel):
    name: str
    title: str
    description: str
    accepts: str
    options: dict[str, Any] = Field(description="A JSON schema of the method's own options.")
    bounds: dict[str, str] = Field(description="Each bound that it can give, and when.")


def describe() -> list[MethodInfo]:
    auto = MethodInfo(
        name="auto",
        title="Automatic",
        description="Picks a method that fits the system and the options given, and says why.",
        accepts="Whatever another method accepts.",
        options={"type": "object", "properties": {}},
        bounds={},
    )
    shared = ("name", "title", "description", "accepts", "bounds")
    return [auto] + [
        MethodInfo(
            options=method.options.model_json_schema(), **{key: getattr(method, key) for key in shared}
        )
        for method in METHODS.values()
    ]


def fitting(traits: Traits) -> list[str]:
    """The methods whose theory covers a system of this kind."""
    names = [name for name, method in METHODS.items() if method.objection(traits) is None]
    return ["auto", *names] if names else []
