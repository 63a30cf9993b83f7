"""Takes a pose that the user gives as a hint: the robot moves only if its sweeps confirm it."""

import math
from collections.abc import Callable
from enum import Enum
from typing import TYPE_CHECKING

from sweep_core.arrays import Pose
from sweep_core.backend import Estimate
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.measurements import Scan, Sweep
from sweep_core.submaps.recovery import Recovery

if TYPE_CHECKING:
    from sweep_core.localization.fixed_map import FixedMap

_ATTEMPTS = 5  # sweeps, since someone may stand in the way of one
_EXPLAINED_TO_MAP = 0.75  # the share of a scan that a map must explain to be drawn on from there
_SECOND_THOUGHTS = 3.0  # metres from a hint that was taken, within which the next may undo it
_RADAR_AGREEMENT = 10.0  # metres


class Answer(Enum):
    """What became of a hint, as the user is told."""

    TAKEN = "Going on from the initial pose at {}."
    AGREES = "Going on from the initial pose at {}, which is where the robot already was."
    UNCONFIRMED = (
        "The initial pose at {} is ignored: the sweeps do not confirm it. "
        "Give it in a mapped place, to within a metre and 40 degrees."
    )
    NO_BETTER = (
        "The initial pose at {} is ignored: the sweeps fit no better there than where the robot is."
    )

    @property
    def is_refusal(self) -> bool:
        """Whether the user's pose is held to be wrong."""
        return self in (Answer.UNCONFIRMED, Answer.NO_BETTER)

    def about(self, pose: Pose) -> str:
        """The whole text."""
        return self.value.format("x {:.2f}, y {:.2f}, yaw {:.2f}".format(*pose))


class PoseHints:
    """Give it a hint at any time, and have it `check` each sweep while one is `pending`."""

    def __init__(
        self, recovery: Recovery, localizing: bool, on_answer: Callable[[Answer, Pose], None]
    ) -> None:
        self.pending: Pose | None = None
        self._recovery, self._localizing, self._on_answer = recovery, localizing, on_answer
        self._attempts = 0
        self._fixed_map: FixedMap | None = None
        self._taken: Pose | None = None

    def suggest(self, pose: Pose) -> None:
        """Replace the pending hint."""
        self.pending, self._attempts = pose, 0

    def check(self, sweep: Sweep, last: Estimate | None) -> None:
        """Relocate the robot if the sweep confirms the hint. `last` is of the sweep before."""
        hint, held = self.pending, last.pose if last and last.is_proved else None
        assert hint is not None
        self._attempts += 1
        if isinstance(sweep, Scan):
            answer = self._check_scan(sweep, hint, held)
        else:
            answer = self._check_radar(hint, held)
        if not answer.is_refusal or self._attempts == _ATTEMPTS:
            self.pending = self._fixed_map = None
            self._on_answer(answer, hint)

    def _check_scan(self, scan: Scan, hint: Pose, held: Pose | None) -> Answer:
        from sweep_core.localization.fixed_map import FixedMap  # it loads OpenCV
        from sweep_core.localization.global_search import search_at_hint
        from sweep_core.localization.query import Query
        from sweep_core.localization.recent_scans import RecentScans

        try:
            self._fixed_map = self._fixed_map or FixedMap(self._recovery.main.map().grid)
        except MapTooLargeError:
            return Answer.UNCONFIRMED
        taken, query = self._taken, Query([], RecentScans().follow(scan), 0.0)
        defended = held is None or taken is None or _distance(held, taken) > _SECOND_THOUGHTS
        place = search_at_hint(self._fixed_map, query, hint, held, defended)
        if place is not None and place.is_held:
            return Answer.AGREES
        if place is None or not (self._localizing or place.explained >= _EXPLAINED_TO_MAP):
            return Answer.UNCONFIRMED if held is None else Answer.NO_BETTER
        self._taken = place.belief.pose
        self._recovery.relocate(place.belief.pose)
        return Answer.TAKEN

    def _check_radar(self, hint: Pose, held: Pose | None) -> Answer:
        """A radar that is sought in a saved map looks there too, and is lost until it is found."""
        if not self._recovery.main.placement().is_known:
            self._recovery.relocate(hint)
            return Answer.TAKEN
        if held is None:
            return Answer.UNCONFIRMED
        return Answer.AGREES if _distance(held, hint) < _RADAR_AGREEMENT else Answer.NO_BETTER


def _distance(a: Pose, b: Pose) -> float:
    return math.dist(a[:2], b[:2])
