"""Validated options: the base of models, evaluators and the tables of a campaign file."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from volbench.api.errors import InputError, unknown


class Options(BaseModel):
    """Annotated fields are the options. Unknown or invalid ones raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, protected_namespaces=())

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(" ".join(_explain(type(self), problem) for problem in error.errors())) from None

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str) -> Self:
        """Build from `values`; an error starts with `where`, the place the user wrote them."""
        try:
            return cls(**values)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None


def _explain(cls: type[BaseModel], problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return unknown("option", key, cls.model_fields)
    if problem["type"] == "missing":
        return f"{key} is required."
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    given = repr(problem["input"])
    return f"{key} = {given[:200]}{'...' if given[200:] else ''}: {problem['msg'][0].lower()}{problem['msg'][1:]}."
