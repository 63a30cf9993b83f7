"""A back end that finds and follows the robot in a finished grid, and never changes it."""

import math
from typing import Any

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate, Placement, Setup, State, Trajectory
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between, between_each
from sweep_core.localization.beam_model import BeamFit
from sweep_core.localization.belief import Belief
from sweep_core.localization.confidence import Confidence, Level
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.global_search import (
    best_guess,
    is_same_place,
    search_anywhere,
    search_near,
)
from sweep_core.localization.history import History
from sweep_core.localization.query import Query
from sweep_core.localization.recent_scans import PlacedScan, RecentScans
from sweep_core.localization.searcher import LONG_QUERY, SHORT_QUERY, Searcher
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.wheel_calibration import WheelCalibration
from sweep_core.parameters import Parameters
from sweep_core.scan_archive import ScanArchive
from sweep_core.warm_up import warm_up_scans

_GIVEN = np.diag([0.3, 0.3, 0.2]) ** 2  # of a pose that the user gave
_REMEMBERED = np.diag([0.05, 0.05, 0.05]) ** 2  # of the pose at which an earlier run ended
_EXACT = 0.015  # metres of deviation
_NOWHERE = np.diag([100.0, 100.0, math.pi]) ** 2


class Localizer(Backend[Parameters, Scan]):
    """Poses are in the frame of the fixed map's grid."""

    takes_several_lasers = True

    def __init__(self, fixed_map: FixedMap, setup: Setup, last_pose: Pose | None = None) -> None:
        """`last_pose` is where an earlier run ended: the first place to try, and no more."""
        super().__init__(Parameters(), setup)
        self.unbroken_since = 0
        """The number of the scan from which on each has followed from the one before."""
        self._fixed_map, self._wheels = fixed_map, WheelCalibration()
        self._recent, self._history = RecentScans(), History(setup.live)
        self._confidence = Confidence(last_pose is not None)
        self._searcher = Searcher(fixed_map, setup.live)
        start = np.zeros(3) if last_pose is None else last_pose.astype(float)
        self._belief = Belief(start, _REMEMBERED, 0.25 * fixed_map.grid.resolution)
        self._view: PlacedScan | None = None
        self._given = False  # the user's pose waits for a scan to be fitted with
        self._was_found = False  # before that
        self._first_found: tuple[int, float] | None = None
        self._searches: list[tuple[int, int]] = []
        self._sure_until = 0  # the last scan that the map bore out

    @property
    def found(self) -> bool:
        """Whether the robot knows where it is."""
        return self._confidence.level is Level.FOUND and not self._given

    @property
    def borne_out(self) -> bool:
        """Whether, moreover, the last scans agree: enough to build on."""
        return self._confidence.borne_out

    def track(self, scan: Scan) -> Estimate:
        view = self._move(self._wheels.applied(scan))
        fit = self._correct(view)
        if fit is not None and (place := self._search(scan.time, view, fit)):
            self._accept(place, view)
            fit = self._correct(view)
        elif self.found and self._history.gains_from(self._belief):
            self._history.revise(self._fixed_map, self._belief, view)
        if self.found and self._belief.deviation < _EXACT:
            self._wheels.learn(self._belief.pose)
        if self.borne_out:
            self._sure_until = len(self._history.poses)
        self._history.add(view, self._belief, fit, self.found)
        return self._estimate(fit)

    def relocate(self, pose: Pose) -> None:
        self._was_found = self.found
        self._recent.forget()
        self._searcher.restart()
        self._confidence.confirm(by_user=True)
        self._belief = Belief(np.array(pose, dtype=float), _GIVEN, self._belief.depth)
        self._view, self._given = None, True

    def finish(self) -> None:
        """Search once more if need be. A guess that has held to the end is taken."""
        view, views, confidence = self._view, self._recent.kept, self._confidence
        if view is None:
            return
        for length in (LONG_QUERY, SHORT_QUERY):
            if views and not self.found:
                query, defended = Query(views, view, length), confidence.defends(self._belief)
                if place := search_anywhere(self._fixed_map, query, self._belief, defended):
                    self._accept(place, view)
        if confidence.level is Level.GUESSED:
            self._accept(self._belief, view)
        if not self.found:
            self._give_up(view)

    def idle(self) -> None:
        """A pause proves no guess."""

    def trajectory(self) -> Trajectory:
        return Trajectory(self._history.poses.copy())

    def map(self) -> Map:
        return Map(lambda: self._fixed_map.grid)

    def state(self) -> State:
        return {"pose": self._belief.pose.copy()}

    def restore(self, state: State) -> None:
        self.relocate(state["pose"])

    def placement(self) -> Placement:
        return Placement(self.found, tuple(self._searches))

    def metrics(self) -> dict[str, Any]:
        scan, travel = self._first_found or (None, None)
        return {
            "localized": self.found,
            "localized_at_scan": scan,
            "localized_after_metres": travel,
            "times_lost": self._confidence.losses,
            "global_searches": self._searcher.global_searches,
        }

    def warm_up(self) -> None:
        scans, archive = list(warm_up_scans()), ScanArchive(0.05)
        archive.add(0, 0.0, np.zeros(3), scans[0].origin, scans[0].deskewed(), scans[0].hit)
        twin = Localizer(FixedMap(archive.drawing()()), Setup())
        for scan in scans:
            twin.track(scan)
        twin.relocate(np.zeros(3))
        twin.track(scans[0])
        between_each(np.zeros((1, 3)), np.zeros((1, 3)))  # only a long revision reaches it

    def _move(self, scan: Scan) -> PlacedScan:
        view, last = self._recent.follow(scan), self._view
        if last is not None:
            self._belief = self._belief.moved(between(last.pose, view.pose), view.process_noise)
        self._view = view
        if view.broke:
            self.unbroken_since = len(self._history.poses)
            self._searcher.restart()
        if self._given and self._recent.kept:
            self._given, query = False, Query([], view, 0.0)
            self._belief = search_near(self._fixed_map, query, self._belief) or self._belief
            self._first_found = self._first_found or (len(self._history.poses), view.travel)
            if len(self._history.poses) and not self._was_found:  # the poses so far were guesses
                self._accept(self._belief, view)
        return view

    def _correct(self, view: PlacedScan) -> BeamFit | None:
        belief, fit = self._belief.corrected(self._fixed_map, view)
        if fit is None:
            return None
        losses = self._confidence.losses
        self._confidence.judge(view, fit)
        if self._confidence.losses > losses:
            self.warnings.append(
                "The scans did not fit the map where the robot was thought to be, "
                "so it searched for its place again."
            )
            self._searcher.restart()
        if self._confidence.level is not Level.UNKNOWN:
            self._belief = belief
        return fit

    def _search(self, time: float, view: PlacedScan, fit: BeamFit) -> Belief | None:
        """A place that the robot can now be sure of, if that is news."""
        confidence, searcher, held = self._confidence, self._searcher, self._belief
        if confidence.doubts_place(held):
            searcher.look_anywhere(time, self._recent.kept, view, held, confidence.defends(held))
        if self.found and confidence.doubts_pose(held, fit):
            searcher.look_near(time, self._recent.kept, view, held)
        place = searcher.result(view)
        if place and not (
            self.found and confidence.defends(held) and is_same_place(place.pose, held.pose)
        ):
            return place
        return held if confidence.is_validated(view) else None

    def _accept(self, place: Belief, view: PlacedScan) -> None:
        self._confidence.confirm()
        self._belief = place
        self._searches.append((self._sure_until, len(self._history.poses)))
        self._history.revise(self._fixed_map, place, view)
        self._first_found = self._first_found or (len(self._history.poses), view.travel)

    def _give_up(self, view: PlacedScan) -> None:
        query = Query(self._recent.kept, view, LONG_QUERY)
        if guess := best_guess(self._fixed_map, query, self._belief.depth):
            self._history.revise(self._fixed_map, guess, view)
            text = "The robot ended unsure of its place: several fit, and the best one was taken."
        elif self._first_found:
            text = "The robot was lost at the end, so its last poses are guesses."
        else:
            text = "The robot never found its place, so its poses are not in the map's frame."
        self.warnings.append(f"{text} Check that it is the right map, or give an initial pose.")

    def _estimate(self, fit: BeamFit | None) -> Estimate:
        belief, confidence = self._belief, self._confidence
        covariance = _NOWHERE.copy()
        if confidence.level is not Level.UNKNOWN:
            # However many scans agree, the map is no finer than its cells.
            blur = np.diag((1.0, 1.0, 0.1)) * (0.3 * self._fixed_map.grid.resolution) ** 2
            covariance = rotate_covariance(belief.pose[2], belief.covariance + blur)
        status = confidence.status(belief, fit)
        return Estimate(belief.pose.copy(), covariance, status, is_ambiguous=not self.found)
