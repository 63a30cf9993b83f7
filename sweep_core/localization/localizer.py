"""Tracks a laser robot in a frozen occupancy grid, from a pose that place recognition has found."""

import math
from concurrent.futures import Future

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate, Placement, Setup, State, Status, Trajectory
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between
from sweep_core.graph.component import LaserComponent
from sweep_core.graph.place_search import GIVEN_COVARIANCE
from sweep_core.localization.history import History
from sweep_core.localization.recent_scans import RecentScans
from sweep_core.maps import Map
from sweep_core.matching.beam_model import BeamFit
from sweep_core.matching.belief import Belief
from sweep_core.matching.laser_matcher import LaserMatcher
from sweep_core.matching.matcher import Hypothesis
from sweep_core.matching.place_recognition import Prior, Trust, choose
from sweep_core.matching.query import LONG_QUERY, SHORT_QUERY, PlacedScan, Query
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_core.parameters import Parameters
from sweep_core.warm_up import warm_up_scans
from sweep_core.workers import worker

_GOOD_FIT, _FAIR_FIT = 0.7, 0.45  # shares of the beams that are explained
_SUSPECT, _UNLIKELY = 0.15, 0.25  # shares that are in conflict
_MEMORY = 0.2  # the weight of the newest scan in the running mean of that share
_WEAK_DEVIATION, _AMBIGUOUS_DEVIATION = 0.15, 1.0  # metres
_PATIENCE = 5  # scans in a row that refute a pose before it is given up
_SPACING, _PAUSE = 0.5, 2.0  # metres or seconds from one check of a doubtful pose to the next
_CHECKS_PER_SEARCH = 4  # of the whole map


class Localizer(Backend[Parameters, Scan]):
    """Tracks scans in a grid, and in its frame. Once lost, it stays so until it is relocated."""

    takes_several_lasers = True

    def __init__(self, matcher: LaserMatcher, setup: Setup) -> None:
        super().__init__(Parameters(), setup)
        self._matcher, self._fixed_map = matcher, matcher.fixed_map
        self._recent, self._history = RecentScans(ScanOdometry()), History(setup.live)
        self._worker = worker("localization", setup.live)
        self._belief = Belief(np.zeros(3), GIVEN_COVARIANCE, matcher.depth)
        self._revised: list[tuple[int, int]] = []
        self._sure_until = 0  # the last scan that the map bore out
        self.relocate(np.zeros(3))

    def track(self, scan: Scan) -> Estimate:
        view = self._predict(scan)
        belief, fit = self._belief.corrected(self._fixed_map, view)
        if fit is not None and not self._is_given_up(fit):
            self._belief = belief
            if place := self._check(scan.time, view, fit):
                self._revised.append((self._sure_until, len(self._history.poses)))
                self._belief, fit = place.corrected(self._fixed_map, view)
                self._conflict, self._refuted_for = 0.0, 0
            if place or self._history.gains_from(self._belief):
                self._history.revise(self._fixed_map, self._belief, view)
        self._history.add(view, self._belief, fit)
        return self._estimate(fit)

    def relocate(self, pose: Pose) -> None:
        self._recent.forget()
        self._history.cut()
        self._belief = Belief(np.array(pose, dtype=float), GIVEN_COVARIANCE, self._belief.depth)
        self._view: PlacedScan | None = None
        self._job: tuple[Future[Hypothesis | None], PlacedScan] | None = None
        self._is_lost, self._conflict, self._refuted_for = False, 0.0, 0
        self._checked, self._checks = (-math.inf, -math.inf), 0  # time and travel

    def take_over(self, other: LaserComponent[Parameters], pose: Pose) -> None:
        """Go on with the other's scan odometry: its local map, and the wheels' errors."""
        self.relocate(pose)
        self._recent = RecentScans(odometry := other.front_end.odometry)
        self._view = PlacedScan(odometry.pose, np.empty((0, 4)), np.zeros(3))

    def trajectory(self) -> Trajectory:
        return Trajectory(self._history.poses.copy())

    def map(self) -> Map:
        return Map(lambda: self._fixed_map.grid)

    def state(self) -> State:
        return {"pose": self._belief.pose.copy()}

    def restore(self, state: State) -> None:
        self.relocate(state["pose"])

    def placement(self) -> Placement:
        return Placement(not self._is_lost, tuple(self._revised))

    def warm_up(self) -> None:
        twin = Localizer(self._matcher, Setup())
        for scan in warm_up_scans():
            twin.track(scan)

    def _predict(self, scan: Scan) -> PlacedScan:
        """By scan odometry; or, for the first scan at a given pose, by a search round that."""
        view, last, belief = self._recent.follow(scan), self._view, self._belief
        if last is not None:
            self._belief = belief.moved(between(last.pose, view.pose), view.process_noise)
        elif self._recent.kept:
            prior = Prior(belief.pose, belief.covariance, Trust.TRACKED)
            place = choose(self._matcher, Query([], view, 0.0), prior)
            self._belief = belief._replace(pose=place.pose) if place else belief
        self._view = view if self._recent.kept else last and view
        return view

    def _is_given_up(self, fit: BeamFit) -> bool:
        self._conflict += _MEMORY * (fit.conflict - self._conflict)
        self._refuted_for = self._refuted_for + 1 if fit.refutes else 0
        is_good = fit.explained >= _GOOD_FIT and fit.through < _SUSPECT
        self._is_lost |= self._refuted_for >= _PATIENCE or (self._recent.is_broken and not is_good)
        if not self._refuted_for and self._conflict < _UNLIKELY:
            self._sure_until = len(self._history.poses)
        return self._is_lost

    def _check(self, time: float, view: PlacedScan, fit: BeamFit) -> Belief | None:
        """Have place recognition weigh a doubtful pose. Gives the place that displaces it."""
        belief, deviation = self._belief, self._belief.deviation
        is_suspect = self._conflict > _SUSPECT or deviation > _AMBIGUOUS_DEVIATION
        is_due = time > self._checked[0] + _PAUSE or view.travel > self._checked[1] + _SPACING
        is_doubtful = is_suspect or deviation > _WEAK_DEVIATION or fit.explained < _GOOD_FIT
        if is_doubtful and is_due and self._job is None:
            spacing = round(_CHECKS_PER_SEARCH * self._matcher.effort)
            is_global = is_suspect and self._checks % spacing == 0
            query = Query(self._recent.kept, view, LONG_QUERY if is_global else SHORT_QUERY)
            prior = Prior(belief.pose, belief.covariance, Trust.TRACKED)
            self._job = self._worker.submit(choose, self._matcher, query, prior, is_global), view
            self._checked, self._checks = (time, view.travel), is_suspect * (self._checks + 1)
        if self._job is None or not self._job[0].done():
            return None
        (job, checked), self._job = self._job, None
        if (place := job.result()) is None:
            return None
        step = between(checked.pose, view.pose)
        found = Belief(place.pose, place.covariance, belief.depth).moved(step, view.process_noise)
        return None if self._matcher.is_same_place(found.pose, belief.pose) else found

    def _estimate(self, fit: BeamFit | None) -> Estimate:
        belief, deviation = self._belief, self._belief.deviation
        # However many scans agree, the map is no finer than its cells.
        blur = np.diag((1.0, 1.0, 0.1)) * (0.3 * self._fixed_map.grid.resolution) ** 2
        covariance = rotate_covariance(belief.pose[2], belief.covariance + blur)
        is_fair = fit is not None and fit.explained >= _FAIR_FIT and fit.through < _UNLIKELY
        status = Status.TRACKING if is_fair and deviation < _WEAK_DEVIATION else Status.WEAK
        if self._is_lost or (fit is not None and fit.refutes):
            status = Status.LOST
        is_ambiguous = deviation > _AMBIGUOUS_DEVIATION
        return Estimate(belief.pose.copy(), covariance, status, is_ambiguous=is_ambiguous)
