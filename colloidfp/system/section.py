"""What all tables of a protocol have in common."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ..arguments import ArgumentError


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Point = tuple[Number, Number]


class Section(BaseModel):
    """A frozen table whose keys and choices may be in any letter case, and which refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """Build the table from a function's arguments, raising `ArgumentError` for one that is impossible."""
        try:
            return cls(**values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ")
            if not fault["loc"]:
                raise ArgumentError("options", cause) from None
            name = ".".join(map(str, fault["loc"]))
            raise ArgumentError(name, f"{cause} (it is {fault['input']!r})", "Correct the value.") from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        clean = {}
        for written, value in data.items():
            key = str(written).strip().lower()
            if key not in cls.model_fields:
                nearest = get_close_matches(key, list(cls.model_fields), n=1, cutoff=0.4)
                hint = f"did you mean '{nearest[0]}'?" if nearest else f"use {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key '{written}': {hint}")
            if key in clean:
                raise ValueError(f"the key '{key}' is given twice")
            is_choice = isinstance(value, str) and _has_choices(cls.model_fields[key].annotation)
            clean[key] = value.strip().lower() if is_choice else value
        return clean


def _has_choices(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_has_choices, get_args(annotation)))
