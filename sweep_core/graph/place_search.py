"""Decides when and where place recognition looks for a submap, so that its cost stays bounded."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, compose, inverse
from sweep_core.graph.submap import Submap
from sweep_core.matching.matcher import KeyframeSet, Matcher, Overlap
from sweep_core.matching.place_recognition import PlaceMatch, Prior, Trust, choose, recognize
from sweep_core.workers import worker

GIVEN_COVARIANCE = np.diag([0.3, 0.3, 0.2]) ** 2
"""Of a pose that the user gives."""

_PAUSE = 1.0  # seconds from one search to the next, if the robot stands still
_EAGER, _SLOWEST = 14, 6  # after so many in vain they grow rarer, to one in so many keyframes
_AMPLE_CONSTRAINTS = 60  # that prove a place which the robot cannot have driven to
_TELLING_PATH, _STILL = 2.5, 0.03  # metres and radians: of the path so far, and of its last step
_EXPECTED_PATH, _FIRST_PATH = 15.0, 0.7  # metres for which a pose is expected; and must first fit
_UNREFUTED_PATH = 10.0  # metres after which a remembered pose is as good as a given one
_SEARCH_EVERY = 6  # keyframes of a finished submap


class PlaceSearch:
    """The search for a submap that is still growing. Live, it runs on another thread."""

    def __init__(
        self,
        matcher: Callable[[], Matcher[Any]],
        submap: Submap,
        prior: Prior | None,
        reach: float,
        is_on_map: bool,
        live: bool,
    ) -> None:
        """The submap began at the `prior`'s pose, or within `reach` metres of its own first."""
        self.attempts = 0
        self._matcher, self._submap, self.prior = matcher, submap, prior
        self._reach, self._is_on_map, self._live = reach, is_on_map, live
        self._worker = worker("place_recognition", live)
        self._frame = np.zeros(3)  # where the submap's is expected in the map
        self._expected_from = 0  # the keyframe for which that was said
        self._remembered: Pose | None = None  # of the first keyframe, once that has fitted there
        self._earlier: list[Pose] = []
        self._job: tuple[Future[PlaceMatch | None], Array] | None = None
        self._keyframes, self._time, self._credit = 0, -math.inf, 0.0

    def skip_first_keyframe(self) -> None:
        """Wait for a second one, as the first sweep after a stall may be older than its stamp."""
        self._keyframes = 1

    def poll(self, time: float) -> Overlap | None:
        """Start or collect a search, after each sweep. Gives the place once it is proved."""
        spacing = min(1 + self.attempts // _EAGER, _SLOWEST)
        is_overdue = time > self._time + _PAUSE * spacing**2
        fresh = self._submap.keyframes_taken - self._keyframes
        if self._job is None and fresh >= (1 if is_overdue else spacing):
            self._time = time
            self._begin(is_last=False)
        elif is_overdue and fresh <= 0:
            self._submap.ask_for_keyframe()
        return self._result() if self._job is not None and self._job[0].done() else None

    def conclude(self, is_last: bool = False) -> Overlap | None:
        """Wait for the search under way, and search again. No sweep follows if it `is_last`."""
        if (overlap := self._result()) is None and self._submap.keyframes_taken:
            self._begin(is_last, is_forced=True)
            return self._result()
        return overlap

    def try_at(self, pose: Pose) -> Overlap | None:
        """Wait for the search under way, and try a pose that is known for the newest sweep."""
        if (overlap := self._result()) is not None or not self._submap.keyframes_taken:
            return overlap
        keyframes = self._submap.keyframes()
        poses = keyframes.graph.poses
        pose = compose(pose, between(self._submap.pose, poses[-1]))
        prior = Prior(pose, GIVEN_COVARIANCE, Trust.TRACKED)
        place = recognize(self._matcher(), keyframes, len(poses) - 1, prior)
        return place and place.overlap

    def expect(self, prior: Prior) -> None:
        """From now on, expect the newest sweep to have been at the `prior`'s pose."""
        self.prior, self._frame = prior, compose(prior.pose, inverse(self._submap.pose))
        self._expected_from = max(self._submap.keyframes_taken - 1, 0)

    def best_guess(self) -> Overlap | None:
        """Where the submap fits best, however well it fits elsewhere. It proves nothing."""
        matcher, keyframes = self._matcher(), self._submap.keyframes()
        node = len(keyframes.graph) - 1
        for query in matcher.queries(keyframes, node) if self._submap.keyframes_taken else ():
            if places := [place for place in matcher.search(query) if place.is_plausible]:
                return matcher.follow(keyframes, node, min(places, key=lambda p: p.costs.sum()))
        return None

    def _begin(self, is_last: bool, is_forced: bool = False) -> None:
        matcher, keyframes = self._matcher(), self._submap.keyframes()
        self.attempts, self._keyframes = self.attempts + 1, self._submap.keyframes_taken
        # After the first few, a search of a large map waits for as many attempts as it costs.
        self._credit += 1.0 if self.attempts > _EAGER else matcher.effort
        may_look = is_forced or self._is_on_map or _tells_enough(keyframes, matcher.scale)
        is_global = may_look and (is_forced or self._credit >= matcher.effort)
        self._credit = min(self._credit, matcher.effort) - is_global * matcher.effort
        search = self._worker.submit(self._search, matcher, keyframes, is_global, is_last)
        self._job = search, keyframes.graph.poses

    def _search(
        self, matcher: Matcher[Any], keyframes: KeyframeSet, is_global: bool, is_last: bool
    ) -> PlaceMatch | None:
        poses, place = keyframes.graph.poses, None
        node, expected = len(poses) - 1, self._expected(matcher, keyframes)
        if self._is_on_map and is_global:
            place = recognize(matcher, keyframes, node, expected, True, self._earlier)
        if place is None and expected and expected.trust >= Trust.GIVEN:
            place = recognize(matcher, keyframes, node, expected._replace(trust=Trust.TRACKED))
        has_held = is_global and (is_last or _steps(poses).sum() > _UNREFUTED_PATH * matcher.scale)
        if place is None and self._remembered is not None and has_held:
            given = Prior(self._remembered, GIVEN_COVARIANCE, Trust.GIVEN)
            place = recognize(matcher, keyframes, 0, given, is_on_map=True)
        if place is None and not self._is_on_map and is_global:
            place = recognize(matcher, keyframes, node, earlier=self._earlier)
        if place and math.dist(place.overlap.poses[0, :2], poses[0, :2]) > self._reach:
            # That may be a look-alike, or the robot was carried.
            return place if len(place.overlap.constraints) >= _AMPLE_CONSTRAINTS else None
        return place

    def _expected(self, matcher: Matcher[Any], keyframes: KeyframeSet) -> Prior | None:
        """Of the newest keyframe. A remembered pose counts only if it fitted at the start."""
        poses, prior = keyframes.graph.poses, self.prior
        path = _steps(poses[self._expected_from :]).sum() / matcher.scale
        if prior is None or path > _EXPECTED_PATH:
            return None
        prior = prior._replace(pose=compose(self._frame, poses[-1]))
        if prior.trust is Trust.REMEMBERED and self._remembered is None:
            query = next(matcher.queries(keyframes, len(poses) - 1), None)
            fit = choose(matcher, query, prior) if query and path < _FIRST_PATH else None
            if not (fit and fit.is_plausible):
                return None
            self._remembered = compose(fit.pose, between(poses[-1], poses[0]))
        return prior

    def _result(self) -> Overlap | None:
        job, self._job = self._job, None
        if job is None or (place := job[0].result()) is None:
            return None
        if not self._live:
            return place.overlap
        # The submap may have grown since the search began, so its overlap is followed anew.
        keyframes, own = self._submap.keyframes(), job[1][place.node]
        node = int(np.abs(keyframes.graph.poses - own).sum(axis=1).argmin())
        pose = compose(place.hypothesis.pose, between(own, keyframes.graph.poses[node]))
        return self._matcher().follow(keyframes, node, place.hypothesis._replace(pose=pose))


def find_overlap(matcher: Matcher[Any], keyframes: KeyframeSet) -> Overlap | None:
    """The place of a finished submap. Its ends are tried first, as runs often meet there."""
    count = len(keyframes.graph)
    nodes = np.arange(count - 1, -1, -_SEARCH_EVERY)
    order = np.arange(len(nodes))
    coarseness = np.where((order == 0) | (order >= len(nodes) - 2), count, order & -order)
    for node in nodes[np.argsort(-coarseness, kind="stable")].tolist():
        if place := recognize(matcher, keyframes, node):
            return place.overlap
    return None


def _tells_enough(keyframes: KeyframeSet, scale: float) -> bool:
    """One laser scan is easily mistaken, so it waits for more, unless the robot stands still."""
    steps = _steps(keyframes.graph.poses)
    return scale > 1 or (len(steps) > 0 and bool(steps.sum() > _TELLING_PATH or steps[-1] < _STILL))


def _steps(poses: Array) -> Array:
    return np.linalg.norm(between_each(poses[:-1], poses[1:]), axis=1)
