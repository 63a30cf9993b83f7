"""Takes a pose that the user gives as a hint: the robot moves only if its sweeps confirm it."""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.geometry import between
from sweep_core.graph.place_search import GIVEN_COVARIANCE
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.matching.matcher import Matcher
from sweep_core.matching.place_recognition import Prior, Trust, choose, displaces
from sweep_core.matching.query import PlacedScan, Query
from sweep_core.measurements import RadarSweep, Scan, Sweep
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_core.slam import Slam

_CLICK = np.diag([1 / 3, 1 / 3, 0.7 / 3]) ** 2  # a click in RViz may miss by a metre and 40°
_REACH, _TURN = 2.2, 0.8  # metres and radians from a hint, within which places are its own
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
        """The text for the user."""
        return self.value.format("x {:.2f}, y {:.2f}, yaw {:.2f}".format(*pose))


class PoseHints:
    """Checks a pose that the user suggests against the next sweeps, while it is `pending`."""

    def __init__(self, slam: Slam, on_answer: Callable[[Answer, Pose], None]) -> None:
        self.pending: Pose | None = None
        self._slam, self._on_answer = slam, on_answer
        self._attempts = 0
        self._taken: Pose | None = None

    def suggest(self, pose: Pose) -> None:
        """Replace the pending hint."""
        self.pending, self._attempts = pose, 0

    def check(self, sweep: Sweep) -> None:
        """Relocate the robot if the sweep, which is yet to be tracked, confirms the hint."""
        hint, graph, last = self.pending, self._slam.graph, self._slam.newest
        assert hint is not None
        if graph.is_placed and not self._attempts:
            graph.note_change()
        self._attempts += 1
        held = last.pose if last and last.is_proved else None
        try:
            if isinstance(sweep, Scan) and RadarSweep not in graph.main.inputs:
                answer = self._check_scan(graph.matcher(), sweep, hint, held)
            else:
                answer = self._check_radar(hint, held)
        except MapTooLargeError:
            answer = Answer.UNCONFIRMED
        if not answer.is_refusal or self._attempts == _ATTEMPTS:
            self.pending = None
            self._on_answer(answer, hint)

    def _check_scan(
        self, matcher: Matcher[Any], scan: Scan, hint: Pose, held: Pose | None
    ) -> Answer:
        view = PlacedScan(np.zeros(3), ScanOdometry().match(scan).cloud, scan.origin)
        query, refusal = (
            Query([], view, 0.0),
            Answer.UNCONFIRMED if held is None else Answer.NO_BETTER,
        )
        place = choose(matcher, query, Prior(hint, _CLICK, Trust.GIVEN), is_on_map=True)
        if place is None or not _is_near(place.pose, hint):
            return refusal
        present = None if held is None else matcher.register(query, held, GIVEN_COVARIANCE)
        if present and not displaces(place, present):
            if _is_near(present.pose, hint):
                return Answer.AGREES
            if self._taken is None or _distance(present.pose, self._taken) > _SECOND_THOUGHTS:
                return refusal
        if place.explained < _EXPLAINED_TO_MAP and not self._slam.graph.is_frozen:
            return refusal
        self._taken = place.pose
        self._slam.relocate(place.pose)
        return Answer.TAKEN

    def _check_radar(self, hint: Pose, held: Pose | None) -> Answer:
        """A radar that is being sought is looked for there too, and is lost until it is found."""
        if self._slam.expect(Prior(hint, _CLICK, Trust.GIVEN)):
            return Answer.TAKEN
        if held is None:
            return Answer.UNCONFIRMED
        return Answer.AGREES if _distance(held, hint) < _RADAR_AGREEMENT else Answer.NO_BETTER


def _is_near(pose: Pose, hint: Pose) -> bool:
    return _distance(pose, hint) < _REACH and abs(between(hint, pose)[2]) < _TURN


def _distance(a: Pose, b: Pose) -> float:
    return math.dist(a[:2], b[:2])
