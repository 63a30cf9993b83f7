"""A radar's map, as a place for submaps: their keyframes are recognized among its own."""

import math
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any

from radar_fmt_slam.keyframes import Keyframe, Query
from radar_fmt_slam.places import Visit
from sweep_core.arrays import Pose
from sweep_core.geometry import between, compose
from sweep_core.submaps.breaks import Break
from sweep_core.submaps.contract import Join, Search, Site
from sweep_core.workers import worker

if TYPE_CHECKING:
    from radar_fmt_slam.backend import RadarSlam

_CERTAIN = 0.35  # of the landmarks; a match with fewer needs a second keyframe to agree
_AGREEMENT = 0.02  # of the reach


class RadarSite(Site):
    """Its searches only read the map."""

    def __init__(self, main: "RadarSlam[Any]") -> None:
        self._main = main

    def search(self, submap: "RadarSlam[Any]", broken: Break) -> Search:
        return _Recognition(self._main, submap)

    def prove(self, submap: "RadarSlam[Any]") -> Join | None:
        return _Recognition(self._main, submap).conclude()


class _Recognition(Search):
    """Tries each new keyframe once. Live, that is done on another thread."""

    def __init__(self, main: "RadarSlam[Any]", submap: "RadarSlam[Any]") -> None:
        self._main, self._submap, self._own = main, submap, submap.keyframes
        self._worker = worker("relocalization", submap.setup.live)
        self._job: Future[Visit | None] | None = None
        self._tried = 0
        self._last: dict[int, Visit] = {}

    def poll(self, time: float) -> Join | None:
        return self._advance(wait=False)

    def conclude(self, given: Pose | None = None) -> Join | None:
        return self._advance(wait=True)

    def _advance(self, wait: bool) -> Join | None:
        places = self._own.places
        while self._tried < len(places.keyframes):
            keyframe, pose = places.keyframes[self._tried], places.poses[self._tried]
            self._job = self._job or self._worker.submit(self._find, keyframe, pose)
            if not (wait or self._job.done()):
                return None
            visit, self._job = self._job.result(), None
            node, self._tried = int(places.nodes[self._tried]), self._tried + 1
            if visit and (visits := self._proof(node, visit)):
                return partial(self._main.join, self._submap, visits)
        return None

    def _find(self, keyframe: Keyframe, pose: Pose) -> Visit | None:
        query = Query(lambda: keyframe.picture, keyframe.landmarks, self._own.reach)
        return self._main.keyframes.places.find_anywhere(query, pose)

    def _proof(self, node: int, visit: Visit) -> dict[int, Visit]:
        poses, last, self._last = self._own.graph.poses, self._last, {node: visit}
        for other, earlier in last.items():
            expected = compose(earlier.pose, between(poses[other], poses[node]))
            if math.dist(expected[:2], visit.pose[:2]) < _AGREEMENT * self._own.reach:
                return last | self._last
        return self._last if visit.match.share > _CERTAIN else {}
