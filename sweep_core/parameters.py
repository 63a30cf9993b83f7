"""How a parameter is declared: once, with its type, unit, range and description."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Parameters(BaseModel):
    """A frozen block of parameters. A field that is itself a block gives dotted keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parameter(
    default: Any,
    description: str,
    unit: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a field of a `Parameters` block.

    So that ROS can carry it, its type is bool, int, float, str, a `Literal` of strings or a
    tuple of floats; never None. Numbers give both ends of their range.
    """
    return Field(
        default, description=description, ge=at_least, le=at_most, json_schema_extra={"unit": unit}
    )
