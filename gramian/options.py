"""The base of every set of options, with errors that read well."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from gramian.errors import InvalidOptionError


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`; None stands for the default, and NumPy values for their plain kind."""
        given = {name: _plain(value) for name, value in values.items() if value is not None}
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InvalidOptionError(" ".join(cls._explain(each) for each in error.errors())) from None

    @classmethod
    def _explain(cls, error: Mapping[str, Any]) -> str:
        name = ".".join(map(str, error["loc"]))
        if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
            return f'There is no option "{name}"; the options are: {", ".join(cls.model_fields) or "none"}.'
        message = error["msg"].removeprefix("Value error, ").rstrip(".")
        return f'Option "{name}": {message}.' if name else f"{message}."


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value
