"""What a check has found, and how that is put to the user."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Diagnosis(NamedTuple):
    """One cause, with the parameters that put it right. A later one on a `subject` replaces it."""

    subject: str
    cause: str
    """Whole sentences, in the user's terms. Empty for what is too usual to be worth saying."""
    values: Mapping[str, Any]
    """By dotted key. There are none if nothing can be done."""
    matters: bool = True
    """Whether the sweeps so far are worth mapping again for it."""
    remark: str = ""
    """What is to be said with it, or alone if there is nothing to correct."""


def assignments(values: Mapping[str, Any]) -> str:
    """The values as `--set` takes them."""
    return " ".join(f"{key}={_typed(value)}" for key, value in values.items())


def _typed(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_typed, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def listed(clauses: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(clauses[:-1]), *clauses[-1:])))


def rounded(value: float) -> float:
    """To the three digits that evidence is good for."""
    return float(f"{value:.3g}")


def snapped(value: float, usual: tuple[float, ...], share: float) -> float:
    """The `usual` size that `value` is within a `share` of, with its sign; else it `rounded`."""
    near = [size for size in usual if abs(abs(value) / size - 1) < share]
    return math.copysign(near[0], value) if near else rounded(value)
