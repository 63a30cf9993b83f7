"""Looks for the place of a submap that is still growing."""

import math
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, compose
from sweep_core.graph_backend import GraphBackend
from sweep_core.localization.belief import Belief
from sweep_core.loop_closure.keyframes import Keyframes
from sweep_core.submaps.breaks import Break
from sweep_core.submaps.contract import Join, Search
from sweep_core.submaps.overlap import Overlap, follow_overlap
from sweep_core.submaps.proof import Proof, prove_at, verified
from sweep_core.submaps.reference import Reference
from sweep_core.workers import worker

_PAUSE = 1.0  # seconds from one search to the next, if the robot stands still
_EAGER, _SLOWEST = 8, 6  # after so many in vain they grow rarer, to one in so many keyframes
_GIVEN = np.diag([0.3, 0.3, 0.2]) ** 2
_AMPLE = 60  # constraints
_ENOUGH, _STILL = 2.5, 0.03  # metres and radians: of the path so far, and of its last step
_HOPE = 30  # keyframes for which the place that is expected is tried


class _Found(NamedTuple):
    own: Pose
    """Of a keyframe, in the submap's frame."""
    place: Belief


class Relocalization(Search):
    """Live, it searches on another thread, and its result comes some scans late."""

    def __init__(
        self,
        main: GraphBackend[Any],
        reference: Reference,
        submap: GraphBackend[Any],
        broken: Break,
    ) -> None:
        self._main = main
        self._reference, self._submap, self._break = reference, submap, broken
        self._worker = worker("relocalization", submap.setup.live)
        self._job: Future[_Found | None] | None = None
        self._attempts, self._keyframes, self._time = 0, 0, math.nan

    def poll(self, time: float) -> Join | None:
        corrected = self._submap.corrected
        spacing = min(1 + self._attempts // _EAGER, _SLOWEST)
        is_overdue = time > self._time + _PAUSE * spacing**2
        fresh = corrected.keyframes_taken - self._keyframes
        if self._job is None and fresh >= (1 if is_overdue else spacing):
            self._begin(time)
        elif is_overdue and not fresh:
            corrected.ask_for_keyframe()
        is_done = self._job is not None and self._job.done()
        return join_by(self._result(), self._main, self._submap) if is_done else None

    def conclude(self, given: Pose | None = None) -> Join | None:
        overlap, corrected = self._result(), self._submap.corrected
        if overlap is None and corrected.keyframes_taken:
            if given is None:
                self._begin(self._time, is_last=True)
                overlap = self._result()
            else:
                submap = corrected.copy_keyframes()
                pose = compose(given, between(self._submap.pose, submap.graph.poses[-1]))
                proof = self._try(submap, pose, _GIVEN)
                overlap = None if proof is None else proof.overlap
        return join_by(overlap, self._main, self._submap)

    def _begin(self, time: float, is_last: bool = False) -> None:
        corrected = self._submap.corrected
        self._attempts += 1
        self._keyframes, self._time = corrected.keyframes_taken, time
        self._job = self._worker.submit(self._search, corrected.copy_keyframes(), is_last)

    def _search(self, submap: Keyframes, is_last: bool) -> _Found | None:
        node, proof = len(submap.graph) - 1, None
        own = submap.graph.poses[node]
        if self._break.covariance is not None and node < _HOPE:
            proof = self._try(submap, own, self._break.covariance)
        if proof is None and (is_last or _is_worth_a_search(submap.graph.poses)):
            proof = prove_at(self._reference, submap, node)
        if proof is None:
            return None
        # A place out of reach may be a look-alike, or the robot was carried.
        place, overlap = proof
        is_far = math.dist(overlap.poses[0, :2], self._break.pose[:2]) > self._break.reach
        return None if is_far and len(overlap.constraints) < _AMPLE else _Found(own, place)

    def _try(self, submap: Keyframes, pose: Pose, covariance: Array) -> Proof | None:
        """Whether the newest keyframe is about where it is expected."""
        node = len(submap.graph) - 1
        place = self._reference.refine(submap, node, pose, covariance)
        return verified(self._reference, submap, node, place, is_expected=True)

    def _result(self) -> Overlap | None:
        """The submap may have grown since the search began, so its overlap is followed anew."""
        job, self._job = self._job, None
        if job is None or (found := job.result()) is None:
            return None
        submap = self._submap.corrected.copy_keyframes()
        node = int(np.abs(submap.graph.poses - found.own).sum(axis=1).argmin())
        pose = compose(found.place.pose, between(found.own, submap.graph.poses[node]))
        return follow_overlap(self._reference, submap, node, found.place._replace(pose=pose))


def join_by(
    overlap: Overlap | None, main: GraphBackend[Any], submap: GraphBackend[Any]
) -> Join | None:
    """What joins a submap to the `main` map, if their `overlap` is proved."""
    return (
        None if overlap is None else partial(main.join, submap, overlap.poses, overlap.constraints)
    )


def _is_worth_a_search(poses: Array) -> bool:
    """One view is easily mistaken, so it waits for more, unless the robot stands still."""
    steps = np.linalg.norm(between_each(poses[:-1], poses[1:]), axis=1)
    return len(steps) > 0 and bool(steps.sum() > _ENOUGH or steps[-1] < _STILL)
