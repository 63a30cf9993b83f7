"""Joins the pipeline to a back end. `sweep-slam run` and the nodes are both built on it."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import Backend, Estimate, Setup, Status
from sweep_core.measurements import Sweep
from sweep_slam import __version__
from sweep_slam.messages import Message
from sweep_slam.pipeline.pipeline import Event, Pipeline, Restart, StampedSweep
from sweep_slam.pipeline.warm_up import warm_up_pipeline
from sweep_slam.result import Result
from sweep_slam.settings import Settings
from sweep_slam.starting import Start

_MOST_WARNINGS = 200


class Tracked(NamedTuple):
    """A sweep, the stamp of its message, and where the robot then was."""

    stamp: float
    sweep: Sweep
    estimate: Estimate


class Mapper:
    """Give it messages in order of arrival, from one thread; ask for the result at any time."""

    def __init__(
        self,
        settings: Settings,
        *,
        seed: int = 0,
        live: bool = False,
        resume: Path | str | None = None,
        localize: Path | str | None = None,
        initial_pose: Sequence[float] | None = None,
        on_warning: Callable[[str], None] | None = None,
        on_restart: Callable[[Result], None] | None = None,
    ) -> None:
        """`on_restart` is given the map so far whenever the input starts over."""
        self.settings = settings
        self.warnings: list[str] = []
        self._on_warning, self._on_restart = on_warning, on_restart
        shared = settings.shared
        self._setup = Setup(seed, shared.map.resolution, shared.loop_closure.enabled, live)
        self._start = Start(settings, resume, localize, initial_pose)
        self.backend: Backend[Any, Any] = self._start.new_backend(self._setup)
        self.pipeline = Pipeline(shared, self.backend.inputs, self.warn, live)
        self._stamps = array("d")
        self._statuses: Counter[Status] = Counter()

    @property
    def sweeps(self) -> int:
        """How many sweeps the present map has taken."""
        return len(self._stamps)

    @property
    def stamps(self) -> Array:
        """(n,) the stamps of those sweeps."""
        return np.array(self._stamps)

    def warm_up(self) -> None:
        """Compile all kernels now, so that no sweep has to wait for it."""
        warm_up_pipeline()
        self.backend.warm_up()

    def push(self, message: Message) -> list[Tracked]:
        """Take a message, and give the sweeps that could be placed as a result."""
        events = self.pipeline.push(message)
        return self.take_events(events) if events else []

    def push_all(self, messages: Iterable[Message]) -> list[Tracked]:
        """As `push` for each, but faster: each stage keeps the processor's caches for a while."""
        return self.take_events(
            [event for message in messages for event in self.pipeline.push(message)]
        )

    def flush(self) -> list[Tracked]:
        """Place the sweeps that still wait for odometry or a transform."""
        return self.take_events(self.pipeline.flush())

    def finish(self) -> None:
        """Place what waits and complete deferred work, as at the end of a recording."""
        self.flush()
        self.backend.finish()
        self._collect_warnings()

    def reset(self) -> None:
        """Begin again as at the start: with no map, or with the one that was loaded."""
        mapping = self.backend.mapping
        self.backend = self._start.new_backend(self._setup)
        self.backend.mapping = mapping
        self._stamps, self._statuses = array("d"), Counter()

    def relocate(self, pose: Sequence[float]) -> None:
        """Take the next sweep to be near x, y, yaw. Raises `InputError` if that is off the map."""
        self.backend.relocate(self._start.checked_pose(pose, self.backend.trajectory().poses))

    def warn(self, text: str) -> None:
        """Tell the user something, unless it has been said."""
        if text not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)
            if self._on_warning:
                self._on_warning(text)

    def result(self) -> Result:
        """The path, map and state as they stand."""
        trajectory = self.backend.trajectory()
        report = {
            "version": __version__,
            "backend": self.settings.backend.name,
            "seed": self._setup.seed,
            **self._start.report(),
            "scans": self.sweeps,
            "warnings": list(self.warnings),
            "metrics": {
                "path_length": float(np.hypot(*np.diff(trajectory.poses[:, :2], axis=0).T).sum()),
                **{f"scans_{status.value}": self._statuses[status] for status in Status},
                **self.pipeline.report(),
                **self.backend.metrics(),
            },
            "parameters": self.settings.values(),
        }
        return Result(
            self.settings.backend.name,
            self.stamps,
            trajectory.poses,
            trajectory.tilts,
            self.backend.map(),
            None if self._start.localizing else self.backend.state(),
            report,
        )

    def take_events(self, events: list[Event]) -> list[Tracked]:
        """Give the back end what a pipeline made."""
        tracked = []
        for event in events:
            if isinstance(event, StampedSweep):
                estimate = (
                    self._track_only(event.sweep)
                    if event.blurred
                    else self.backend.track(event.sweep)
                )
                self._stamps.append(event.stamp)
                self._statuses[estimate.status] += 1
                tracked.append(Tracked(event.stamp, event.sweep, estimate))
            elif isinstance(event, Restart):
                self._restart(event.reason)
            else:
                self.backend.observe(event)
        if self.backend.warnings:
            self._collect_warnings()
        return tracked

    def _track_only(self, sweep: Sweep) -> Estimate:
        mapping, self.backend.mapping = self.backend.mapping, False
        try:
            return self.backend.track(sweep)
        finally:
            self.backend.mapping = mapping

    def _restart(self, reason: str) -> None:
        self.warn(f"{reason}. Mapping starts again, and the earlier map is kept.")
        if self._on_restart and self.sweeps:
            self.backend.finish()
            self._on_restart(self.result())
        self.reset()

    def _collect_warnings(self) -> None:
        while self.backend.warnings:
            self.warn(self.backend.warnings.pop(0))
