"""Joins the pipeline to a back end. `sweep-slam run` and the nodes are both built on it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, Trajectory
from sweep_core.mapping.consistency import warm_up_grid
from sweep_core.measurements import Picture, Sweep
from sweep_slam import __version__
from sweep_slam.calibration.calibrator import Calibrator, Change
from sweep_slam.mapping_pass import MappingPass
from sweep_slam.message_buffer import MessageBuffer
from sweep_slam.messages import Message
from sweep_slam.pipeline.pipeline import Event, Pipeline, Restart, StampedSweep
from sweep_slam.pipeline.warm_up import warm_up_pipeline
from sweep_slam.pose_hints import Answer, PoseHints
from sweep_slam.result import Result
from sweep_slam.settings import Settings
from sweep_slam.starting import Start
from sweep_slam.verdict.account import Account
from sweep_slam.warning_log import WarningLog

_SYMPTOM_WAIT = 30.0  # seconds for which the calibration may still explain a back end's warning
_AT_REST = 0.1  # metres that a robot may seem to move while it stands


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
        on_hint: Callable[[bool, str], None] | None = None,
    ) -> None:
        """`on_restart` is given the map so far whenever the input starts over.

        `on_hint` is told whether a suggested pose was confirmed, and that in words.
        """
        self.settings = settings
        self._log, self._on_restart = WarningLog(on_warning), on_restart
        self._on_hint = on_hint
        self.warnings = self._log.texts
        shared = settings.shared
        self._setup = Setup(seed, shared.map.resolution, shared.loop_closure.enabled, live)
        self._start = Start(settings, resume, localize, initial_pose)
        self._begin_pass()
        self._was_reset = False
        self.pipeline = Pipeline(
            shared,
            self.backend.inputs,
            self._log.add_for_pass,
            live,
            self.backend.takes_several_lasers,
        )
        self.calibrator = Calibrator(settings, self.pipeline, live)
        self._buffer = MessageBuffer()
        self._wants_rewind: Callable[[], None] | None = None
        self._symptom_since = math.inf
        self.has_returns = False
        """Whether any sweep has shown anything."""

    @property
    def backend(self) -> Backend[Any, Any]:
        """The one that holds the map."""
        return self._pass.recovery.main

    @property
    def is_placed(self) -> bool:
        """False while the sweeps go to a submap whose place in the map is being sought."""
        return self._pass.recovery.active is self.backend

    @property
    def sweeps(self) -> int:
        """How many sweeps the present map has taken."""
        return len(self._pass.stamps)

    @property
    def stamps(self) -> Array:
        """(n,) the stamps of those sweeps."""
        return np.array(self._pass.stamps)

    def warm_up(self) -> None:
        """Compile all kernels now, so that no sweep has to wait for it."""
        warm_up_pipeline()
        warm_up_grid()
        if self._setup.live:
            self._pass.recovery.warm_up()
        else:  # a recording can wait for what only a lost robot needs
            self.backend.warm_up()

    def push(self, message: Message) -> list[Tracked]:
        """Take a message, and give the sweeps that could be placed as a result."""
        return self.push_all([message])

    def push_all(self, messages: Iterable[Message]) -> list[Tracked]:
        """As `push` for each, but faster: each stage keeps the processor's caches for a while."""
        messages = list(messages)
        self._buffer.extend(messages, is_at_rest=not self.calibrator.has_moved)
        events = [event for message in messages for event in self.pipeline.push(message)]
        if not events:
            return []
        tracked = self.take_events(events)
        return tracked + self._calibrate() if self.calibrator.is_due else tracked

    def flush(self) -> list[Tracked]:
        """Place the sweeps that still wait for odometry or a transform."""
        return self.take_events(self.pipeline.flush())

    def finish(self) -> None:
        """Place what waits and complete deferred work, as at the end of a recording."""
        self.flush()
        self._calibrate(last=True)
        self._pass.recovery.finish()
        self._collect_warnings()

    def idle(self) -> None:
        """Complete deferred work in a pause of the input, taking nothing on trust."""
        self._pass.recovery.idle()

    def reset(self) -> None:
        """Begin again as at the start: with no map, or with the one that was loaded."""
        self._buffer.close()
        self._new_map()
        self._was_reset = True

    def relocate(self, pose: Sequence[float]) -> None:
        """Take the next sweep to be near x, y, yaw. Raises `InputError` if that is off the map."""
        self._pass.recovery.relocate(self._start.checked_pose(pose, self.trajectory().poses))
        self._buffer.close()

    def suggest(self, pose: Sequence[float]) -> None:
        """As `relocate`, if one of the next sweeps confirms the pose. If not, nothing changes.

        A new map has nothing to confirm it with, and begins there: before its first sweep, or
        after a `reset` and before the robot moves.
        """
        path = self.trajectory().poses
        checked = self._start.checked_pose(pose, path)
        is_new = not len(path) or (self._was_reset and np.ptp(path[:, :2], axis=0).max() < _AT_REST)
        if is_new and not self._start.has_map:
            self._new_map()
            self._pass.recovery.relocate(checked)
            self._was_reset = False
            self._answer_hint(Answer.TAKEN, checked)
        else:
            self._hints.suggest(checked)

    def warn(self, text: str) -> None:
        """Tell the user something, unless it has been said."""
        self._log.add(text)

    def rewind_by(self, rewind: Callable[[], None] | None) -> None:
        """Keep no messages: to map again, call `rewind` and be given all from the first.

        With None it never maps again, and corrections apply from when they are found.
        """
        self._buffer.close()
        self._wants_rewind = rewind

    def trajectory(self) -> Trajectory:
        """A pose for each of `stamps`."""
        return self._pass.trajectory()

    def account(self) -> Account:
        """A snapshot for the verdict, which any thread can then give."""
        radar = self.pipeline.radar
        account = self._pass.account(radar is not None and radar.images.is_scale_guessed)
        return replace(account, input_faults=tuple(self.pipeline.reasons()))

    def result(self) -> Result:
        """The path, map and state as they stand. Live, the verdict is left to `Result.judged`."""
        self._collect_warnings()
        report = {
            "version": __version__,
            "backend": self.settings.backend.name,
            "seed": self._setup.seed,
            **self._start.report(),
            "scans": self.sweeps + self.pipeline.lasers.joined,
            "warnings": list(self.warnings),
            "calibration": self.calibrator.corrections.learnt(),
            "metrics": self.pipeline.report(),
            "parameters": self.settings.values(),
        }
        result = self._pass.result(self.account(), report, has_state=not self._start.localizing)
        if self._setup.live:
            return result
        return replace(
            result.judged(), parts={n: part.judged() for n, part in result.parts.items()}
        )

    def take_events(self, events: list[Event]) -> list[Tracked]:
        """Give the back end what a pipeline made."""
        tracked = []
        for event in events:
            if isinstance(event, StampedSweep):
                self.has_returns = self.has_returns or event.sweep.has_returns
                recovery = self._pass.recovery
                draws = not self.calibrator.is_blurred(event)
                if self._hints.pending is not None:
                    self._hints.check(event.sweep, self._pass.newest)
                estimate = self._pass.track(event.stamp, event.sweep, draws)
                self.calibrator.watch(event, recovery.own or estimate, recovery.active)
                tracked.append(Tracked(event.stamp, event.sweep, estimate))
            elif isinstance(event, Restart):
                self._restart(event.reason)
            else:
                self._pass.recovery.observe(event)
                if isinstance(event, Picture):
                    self.calibrator.watch_picture(event, self.backend)
        if not self.backend.mapping:
            self._buffer.close()
        if self.backend.warnings and tracked:
            self.calibrator.has_symptom = True
            self._symptom_since = min(self._symptom_since, now := tracked[-1].sweep.time)
            if self._buffer.messages is None or now > self._symptom_since + _SYMPTOM_WAIT:
                self._collect_warnings()
        return tracked

    def _calibrate(self, last: bool = False) -> list[Tracked]:
        """Apply what is found: from the first sweep if they can be had again, else from now on.

        Gives the sweeps that are placed for the first time as a result.
        """
        tracked: list[Tracked] = []
        while True:
            can_repeat = self._wants_rewind is not None or self._buffer.messages is not None
            change = self.calibrator.review(last, can_apply=can_repeat or not last)
            self._log.set_findings(self.calibrator.corrections.texts)
            if change is None:
                return tracked
            self._start.settings = self.calibrator.corrections.settings
            if not (can_repeat and change.matters):
                self._adjust(change)
                return tracked
            earlier = self._pass
            self.pipeline.rewind(self._start.settings.shared)
            self._log.end_pass()
            self._new_map()
            if self._wants_rewind:
                self._wants_rewind()
                return tracked
            tracked += self._replay(earlier)

    def _adjust(self, change: Change) -> None:
        settings = self._start.settings
        self.pipeline.adjust(settings.shared)
        self.backend.parameters = self._pass.recovery.active.parameters = settings.own
        if change.is_said:
            self.calibrator.forget()
        if change.voids_map:
            self._restart("The sensor has been corrected")

    def _replay(self, earlier: MappingPass) -> list[Tracked]:
        """Map the buffer's messages again. Gives the sweeps that the `earlier` pass had not."""
        messages, stamps = self._buffer.messages or [], earlier.stamps
        tracked = self.take_events([e for m in messages for e in self.pipeline.push(m)])
        if self._buffer.is_trimmed and tracked and tracked[0].stamp in stamps:
            self._pass.rest_before(earlier, stamps.index(tracked[0].stamp))
        if self.sweeps < len(stamps):
            tracked += self.flush()
        return tracked[len(stamps) - self._pass.resting :]

    def _begin_pass(self) -> None:
        start, setup = self._start, self._setup
        self._pass = MappingPass(start.new_backend(setup), partial(start.empty_backend, setup))
        self._hints = PoseHints(self._pass.recovery, start.localizing, self._answer_hint)
        self._first_hint = self._hints.pending = start.hint(setup)

    def _answer_hint(self, answer: Answer, pose: Pose) -> None:
        if answer is Answer.TAKEN and pose is not self._first_hint:
            self._buffer.close()  # mapping the messages again would not repeat it
        if self._on_hint:
            self._on_hint(not answer.is_refusal, answer.about(pose))
        elif answer.is_refusal:
            self.warn(answer.about(pose))

    def _new_map(self) -> None:
        mapping = self.backend.mapping
        self._begin_pass()
        self.backend.mapping = mapping
        self.calibrator.forget()

    def _restart(self, reason: str) -> None:
        self._log.add_for_pass(f"{reason}. Mapping starts again, and the earlier map is kept.")
        if self._on_restart and self.sweeps:
            self._pass.recovery.finish()
            self._on_restart(self.result())
        self.reset()

    def _collect_warnings(self) -> None:
        self._symptom_since = math.inf
        while self.backend.warnings:
            self._log.add_for_pass(self.backend.warnings.pop(0))
