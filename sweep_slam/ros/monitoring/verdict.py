"""Judges a node's map now and then, on another thread, for `/diagnostics` and RViz."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.verdict.grading import doubted, verdict
from sweep_slam.verdict.run_log import RunLog, runs

_PERIOD, _SHARE_OF_A_CORE = 5.0, 0.01
_MOST_POINTS = 500  # about, of the path in doubt

Polyline = tuple[tuple[float, float], ...]


class _Judged(NamedTuple):
    grade: str = "pending"
    reasons: tuple[str, ...] = ()
    doubted: tuple[Polyline, ...] = ()
    seconds: float = 0.0


class VerdictReport:
    """A large map is judged less often, and once more when the sweeps stop.

    A verdict lapses when the map is replaced, and when the robot loses or finds its place in it.
    """

    def __init__(self, node: MappingNode) -> None:
        self._node, self._worker = node, ThreadPoolExecutor(1, "verdict")
        self._job: Future[_Judged] | None = None
        self._newest, self._logged = _Judged(), ""
        self._backend, self._is_placed, self._judged = node.mapper.backend, True, 0
        self._due = time.monotonic() + _PERIOD

    @property
    def grade(self) -> str:
        """The newest, or `pending`. It is not `good` while the robot's place is being sought."""
        grade = self._newest.grade
        return "pending" if grade == "good" and not self._is_placed else grade

    @property
    def reasons(self) -> tuple[str, ...]:
        """Those of the newest."""
        return self._newest.reasons

    @property
    def doubted(self) -> tuple[Polyline, ...]:
        """The path in each interval that they name."""
        return self._newest.doubted

    def update(self) -> None:
        """Take up a verdict that is ready, and ask for the next if that is due."""
        mapper, now = self._node.mapper, time.monotonic()
        is_placed = mapper.is_placed and mapper.backend.placement().is_known
        if mapper.backend is not self._backend or is_placed != self._is_placed:
            self._backend, self._is_placed = mapper.backend, is_placed
            self._job, self._newest, self._judged = None, _Judged(), 0
            self._due = min(self._due, now + _PERIOD)
        if self._job is not None and self._job.done():
            self._newest, self._job = self._job.result(), None
            self._due = now + max(_PERIOD, self._newest.seconds / _SHARE_OF_A_CORE)
            if self.reasons and self.grade != self._logged:
                self._node.get_logger().warning(
                    f"The map so far is {self.grade}. {self.reasons[0]}"
                )
            self._logged = self.grade
        is_due = self._node.gate.is_starved or now >= self._due
        if self._job is None and mapper.sweeps != self._judged and is_due:
            self._judged, self._job = mapper.sweeps, self._worker.submit(_judge, mapper.account())


def _judge(log: RunLog) -> _Judged:
    began, found = time.thread_time(), verdict(log)
    flags = doubted(log.stamps, found)
    stride = 1 + int(flags.sum()) // _MOST_POINTS
    lines = tuple(
        tuple(map(tuple, log.poses[np.r_[first:last:stride, last], :2].tolist()))
        for first, last in runs(flags)
    )
    return _Judged(found["grade"], tuple(found["reasons"]), lines, time.thread_time() - began)
