"""Periodic work on the steady clock, which goes on while simulated time stands still."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from rclpy.executors import Executor, TimeoutException


@dataclass
class _Job:
    due: float
    period: float
    work: Callable[[], object]


class Schedule:
    """Jobs whose periods divide one another fall due together, which saves waking."""

    def __init__(self) -> None:
        self._jobs: list[_Job] = []

    def every(self, period: float, work: Callable[[], object]) -> None:
        """Have `work` done once in each `period` seconds."""
        self._jobs.append(_Job(_next_beat(period), period, work))

    def run_due(self) -> None:
        """Do what is due. Beats that were missed are not made up."""
        now = time.monotonic()
        for job in self._jobs:
            if job.due <= now + 1e-4:
                job.due = _next_beat(job.period)
                job.work()

    def idle_time(self) -> float:
        """Seconds until something is due."""
        return max(min(job.due for job in self._jobs) - time.monotonic(), 0.0)


def _next_beat(period: float) -> float:
    return (math.floor((time.monotonic() + 2e-4) / period) + 1) * period


def run_ready_callbacks(executor: Executor) -> None:
    """Run each service, timer and subscription callback that is ready, without waiting."""
    while True:
        try:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            return
        task()
        if error := task.exception():
            raise error
