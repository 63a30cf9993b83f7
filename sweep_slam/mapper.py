"""Joins the pipeline, SLAM and the calibration, for `sweep-slam run` and for the nodes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, Trajectory
from sweep_core.mapping.consistency import warm_up_grid
from sweep_core.measurements import Picture, Sweep
from sweep_core.recovery_warm_up import warm_up_recovery
from sweep_core.slam import Hindsight, Slam
from sweep_slam import __version__
from sweep_slam.calibration.calibrator import Calibrator, Change
from sweep_slam.message_buffer import MessageBuffer
from sweep_slam.messages import Message
from sweep_slam.pipeline.pipeline import Event, Pipeline, Restart, StampedSweep
from sweep_slam.pipeline.warm_up import warm_up_pipeline
from sweep_slam.pose_hints import Answer, PoseHints
from sweep_slam.reporting import result_of, run_log_of, search_metrics
from sweep_slam.result import Result
from sweep_slam.settings import Settings
from sweep_slam.starting import Start
from sweep_slam.verdict.run_log import RunLog
from sweep_slam.warning_log import WarningLog

_SYMPTOM_WAIT = 30.0  # seconds for which the calibration may still explain a back end's warning
_AT_REST = 0.1  # metres that a robot may seem to move while it stands


class Tracked(NamedTuple):
    """A sweep, the stamp of its message, and where the robot then was."""

    stamp: float
    sweep: Sweep
    estimate: Estimate


class Mapper:
    """Maps messages, given in order of arrival from one thread. Ask for its result at any time."""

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
        self._hindsight = Hindsight()
        self._begin_pass()
        self._was_reset = False
        self.pipeline = Pipeline(
            shared,
            self.backend.inputs,
            self._log.add_for_pass,
            live,
            self.backend.takes_several_lasers,
        )
        self.calibrator = Calibrator(settings, self.pipeline, self.slam.log, live)
        self._buffer = MessageBuffer()
        self._wants_rewind: Callable[[], None] | None = None
        self._symptom_since = math.inf
        self.has_returns = False
        """Whether any sweep has shown anything."""

    @property
    def backend(self) -> Backend[Any, Any]:
        """The back end of the graph's main component, which is the map."""
        return self.slam.graph.main

    @property
    def is_placed(self) -> bool:
        """False while the sweeps go to a submap whose place in the map is being sought."""
        return self.slam.graph.is_placed

    @property
    def sweeps(self) -> int:
        """How many sweeps the present map has taken."""
        return len(self.slam.log)

    @property
    def stamps(self) -> Array:
        """(n,) the stamps of those sweeps."""
        return np.array(self.slam.log.stamps)

    def warm_up(self) -> None:
        """Compile all kernels now, so that no sweep has to wait for it."""
        warm_up_pipeline()
        warm_up_grid()
        self.backend.warm_up()
        if self._setup.live and not self._start.is_radar:  # a recording can wait for these
            warm_up_recovery()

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
        return (
            tracked + self._review() if self.calibrator.is_due or self.slam.hindsight else tracked
        )

    def flush(self) -> list[Tracked]:
        """Place the sweeps that still wait for odometry or a transform."""
        return self.take_events(self.pipeline.flush())

    def finish(self) -> None:
        """Place what waits and complete deferred work, as at the end of a recording."""
        self.flush()
        self._review(last=True)
        self.slam.finish()
        if self.slam.hindsight and self._can_replay:
            self._review(last=True)
            self.slam.finish()
        self._collect_warnings()

    def idle(self) -> None:
        """Complete deferred work in a pause of the input, taking nothing on trust."""
        self.slam.idle()

    def reset(self) -> None:
        """Begin again as at the start: with no map, or with the one that was loaded."""
        self._buffer.close()
        self._hindsight = Hindsight()
        self._new_map()
        self._was_reset = True

    def relocate(self, pose: Sequence[float]) -> None:
        """Take the next sweep to be near x, y, yaw. Raises `InputError` if that is off the map."""
        self.slam.relocate(self._start.checked_pose(pose, self.trajectory().poses))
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
            self.backend.relocate(checked)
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
        return self.slam.graph.trajectory()

    def account(self) -> RunLog:
        """A snapshot for the verdict, which any thread can then give."""
        return self._run_log(self.trajectory().poses)

    def result(self) -> Result:
        """The path, map and state as they stand. Live, the verdict is left to `Result.judged`."""
        self._collect_warnings()
        slam, start, path = self.slam, self._start, self.trajectory()
        searching = search_metrics(slam, path.poses) if start.has_map else {}
        report = {
            "version": __version__,
            "backend": self.settings.backend.name,
            "seed": self._setup.seed,
            **start.report(),
            "scans": self.sweeps + self.pipeline.lasers.joined,
            "warnings": list(self.warnings),
            "calibration": self.calibrator.corrections.learnt(),
            "metrics": self.pipeline.report() | searching,
            "parameters": self.settings.values(),
        }
        log, state = self._run_log(path.poses), start.state(slam.graph, path.poses)
        result = result_of(slam, path, log, report, state)
        if self._setup.live:
            return result
        return replace(
            result.judged(), parts={n: part.judged() for n, part in result.parts.items()}
        )

    def take_events(self, events: list[Event]) -> list[Tracked]:
        """Give SLAM and the calibration what a pipeline made."""
        tracked, calibrator = [], self.calibrator
        for event in events:
            if isinstance(event, StampedSweep):
                stamp, sweep, _ = event
                self.has_returns = self.has_returns or sweep.has_returns
                if self._hints.pending is not None:
                    self._hints.check(sweep)
                estimate = self.slam.process(stamp, sweep, not calibrator.is_blurred(event))
                calibrator.watch(event, estimate, self.slam.active)
                tracked.append(Tracked(stamp, sweep, estimate))
            elif isinstance(event, Restart):
                self._restart(event.reason)
            else:
                self.slam.observe(event)
                if isinstance(event, Picture):
                    calibrator.watch_picture(event, self.slam.active)
        if not self.backend.mapping:
            self._buffer.close()
        if self.backend.warnings and tracked:
            calibrator.has_symptom = True
            self._symptom_since = min(self._symptom_since, now := tracked[-1].sweep.time)
            if self._buffer.messages is None or now > self._symptom_since + _SYMPTOM_WAIT:
                self._collect_warnings()
        return tracked

    @property
    def _can_replay(self) -> bool:
        return self._wants_rewind is not None or self._buffer.messages is not None

    def _review(self, last: bool = False) -> list[Tracked]:
        """Apply what has been learnt: from the first sweep if possible, or else from now on.

        Gives the sweeps that are placed for the first time as a result.
        """
        tracked: list[Tracked] = []
        calibrator = self.calibrator
        while True:
            can_replay, change = self._can_replay, None
            if last or calibrator.is_due:
                change = calibrator.review(last, can_apply=can_replay or not last)
                self._log.set_findings(calibrator.corrections.texts)
                self._start.settings = calibrator.corrections.settings
            if can_replay and change and change.matters:
                self._hindsight = Hindsight()  # it was had with other settings
            elif can_replay and (hindsight := self.slam.hindsight):
                self._hindsight = self._hindsight.updated(hindsight)
            else:
                if change:
                    self._adjust(change)
                return tracked
            tracked += self._replay()

    def _adjust(self, change: Change) -> None:
        self.pipeline.adjust(self._start.settings.shared)
        self.slam.adjust(self._start.settings.own)
        if change.is_said:
            self.calibrator.forget(self.slam.log)
        if change.voids_map:
            self._restart("The sensor has been corrected")

    def _replay(self) -> list[Tracked]:
        """Map the input again, with what is known now. Gives the sweeps that had no pose before."""
        earlier = self.slam.log
        self.pipeline.rewind(self._start.settings.shared)
        self._log.end_pass()
        self._new_map()
        if self._wants_rewind:
            self._wants_rewind()
            return []
        events = [e for message in self._buffer.messages or () for e in self.pipeline.push(message)]
        first = next((event.stamp for event in events if isinstance(event, StampedSweep)), None)
        resting = 0
        if self._buffer.is_trimmed and first is not None and first in earlier.stamps:
            self.slam.begin_at_rest(earlier, resting := earlier.stamps.index(first))
            self.calibrator.forget(self.slam.log)
        tracked = self.take_events(events)
        if self.sweeps < len(earlier):
            tracked += self.flush()
        return tracked[len(earlier) - resting :]

    def _run_log(self, poses: Array) -> RunLog:
        radar = self.pipeline.radar
        return run_log_of(
            self.slam,
            poses,
            is_radar=radar is not None,
            is_scale_guessed=radar is not None and radar.images.is_scale_guessed,
            input_faults=(*self._start.reasons, *self.pipeline.reasons()),
        )

    def _begin_pass(self) -> None:
        self.slam: Slam = self._start.new_slam(self._setup, self._hindsight)
        self._hints = PoseHints(self.slam, self._answer_hint)
        self._first_hint = self._hints.pending = self._start.hint(self._setup)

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
        self.calibrator.forget(self.slam.log)

    def _restart(self, reason: str) -> None:
        self._log.add_for_pass(f"{reason}. Mapping starts again, and the earlier map is kept.")
        if self._on_restart and self.sweeps:
            self.slam.finish()
            self._on_restart(self.result())
        self.reset()

    def _collect_warnings(self) -> None:
        self._symptom_since = math.inf
        while self.backend.warnings:
            self._log.add_for_pass(self.backend.warnings.pop(0))
