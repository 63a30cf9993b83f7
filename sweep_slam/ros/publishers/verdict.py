"""Judges a node's map now and then, on another thread, for `/diagnostics`."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.verdict.account import Account
from sweep_slam.verdict.grading import verdict

_PERIOD, _SHARE_OF_A_CORE = 5.0, 0.01
_NONE_YET = {"grade": "pending", "reasons": []}


class VerdictReport:
    """A large map is judged less often, and once more when the sweeps stop."""

    def __init__(self, node: MappingNode) -> None:
        self._node, self._worker = node, ThreadPoolExecutor(1, "verdict")
        self._job: Future[tuple[dict[str, Any], float]] | None = None
        self._verdict: dict[str, Any] = _NONE_YET
        self._backend, self._judged = node.mapper.backend, 0
        self._due = time.monotonic() + _PERIOD

    @property
    def grade(self) -> str:
        """The newest, or `pending`."""
        return str(self._verdict["grade"])

    def update(self, is_starved: bool) -> None:
        """Take up a verdict that is ready, and ask for the next if that is due."""
        mapper, now = self._node.mapper, time.monotonic()
        if mapper.backend is not self._backend:
            self._backend, self._judged, self._job, self._verdict = (
                mapper.backend,
                0,
                None,
                _NONE_YET,
            )
        if self._job is not None and self._job.done():
            before, (self._verdict, seconds), self._job = self.grade, self._job.result(), None
            self._due = now + max(_PERIOD, seconds / _SHARE_OF_A_CORE)
            if self.grade not in (before, "good"):
                self._node.get_logger().warning(self._summary)
        if self._job is None and mapper.sweeps != self._judged and (is_starved or now >= self._due):
            self._judged, self._job = mapper.sweeps, self._worker.submit(_timed, mapper.account())

    @property
    def reasons(self) -> list[str]:
        """Those of the newest."""
        return list(self._verdict["reasons"])

    @property
    def _summary(self) -> str:
        return f"The map so far is {self.grade}. {self.reasons[0]}"


def _timed(account: Account) -> tuple[dict[str, Any], float]:
    began = time.thread_time()
    return verdict(account), time.thread_time() - began
