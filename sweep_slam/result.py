"""What a run has made."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from sweep_core.arrays import Array
from sweep_core.backend import State
from sweep_core.maps import Map


@dataclass(frozen=True)
class Result:
    """A snapshot of a run, which later mapping does not change."""

    backend: str
    stamps: Array
    """(n,) each sweep's own stamp, in input order."""
    poses: Array
    """(n, 3) x, y and yaw of the base in the map frame at those stamps."""
    tilts: Array | None
    """(n, 3) z, roll and pitch, where the back end estimates them."""
    map: Map
    state: State | None
    """What a later run resumes from. None when only localizing."""
    report: dict[str, Any]
    """The content of `run.json`."""
    other_passes: dict[int, "Result"] = field(default_factory=dict)
    """Where a recording started over: the passes that `map` is not from, by number from 1."""
    parts: dict[int, "Result"] = field(default_factory=dict)
    """The submaps that could not be placed in `map`, by number from 2."""
    judge: Callable[[], dict[str, Any]] | None = None
    """Gives the verdict, where `report` lacks it because a live run cannot wait for that."""

    @property
    def first_stamp(self) -> float | None:
        """That of the first sweep, which tells recordings of one name apart."""
        return float(self.stamps[0]) if len(self.stamps) else None

    def judged(self) -> "Result":
        """With `verdict` in its report. It draws the grid."""
        if self.judge is None:
            return self
        return replace(self, report={"verdict": self.judge(), **self.report}, judge=None)
