"""A ROS node round a `Mapper`. One thread tracks; maps are drawn and saved beside it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from sweep_core.errors import InputError
from sweep_slam.mapper import Tracked
from sweep_slam.messages import Message, Role
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.extension import Extension
from sweep_slam.ros.launch.plan import READY
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.monitoring.diagnostics import Diagnostics
from sweep_slam.ros.monitoring.health import has_input_ended
from sweep_slam.ros.playback.recorded_transforms import TransformRelay
from sweep_slam.ros.saving import Occasion, Saved
from sweep_slam.ros.schedule import run_ready_callbacks
from sweep_slam.ros.sensors import Sensors
from sweep_slam.ros.services import Services
from sweep_slam.ros.subscriptions import Delivery

_STATE_PERIOD, _CLOCK_PERIOD, _CHORE_PERIOD = 0.01, 0.02, 0.1
# Seconds without a sweep after which those held back are placed. At first the sensor's rate is
# not known, and a slow one must get to show it.
_STALL, _FIRST_STALL = 1.0, 6.0


class SlamNode(MappingNode):
    """Ready once made: its kernels are compiled before it subscribes. Raises `InputError`."""

    def __init__(self, name: str, backend: str, extension: type[Extension] = Extension) -> None:
        super().__init__(name, backend, extension.section, extension.parameter_class)
        self._last_sweep = self._finished_for = self._ended_for = self._state_time = 0.0
        self._relay: TransformRelay | None = None
        self._diagnostics, self._requests = Diagnostics(self), Services(self)
        self._schedule_work()
        self._extension = extension(self, self.extension_parameters)
        self._create_inputs()
        self.get_logger().info(READY)

    def run(self, stopping: Callable[[], bool]) -> None:
        """Map until `stopping` says so, then save. A bug is raised once the map is safe.

        Raises `InputError` if the last save does not go where it should.
        """
        try:
            while not stopping():
                awaited = (*self.sensors.sweeps, self._robot_clock.awaited)
                self._inputs.wait(awaited, self._schedule.idle_time())
                now = time.monotonic()
                self._work_through(self._inputs.take())
                self.gate.read_until = now
                self._schedule.run_due()
        except Exception:
            self._extension.on_error()
            raise
        finally:
            saved = self._close()
        if saved is not None and not saved.success:
            raise InputError(saved.text)

    def _create_inputs(self) -> None:
        roles = self.mapper.pipeline.roles
        special = {roles[0]: self._take_sweep, Role.ODOMETRY: self._take_odometry}
        handlers: dict[Role, Any] = {role: special.get(role, self._push) for role in roles}
        named, pipeline = self.settings.shared.topics, self.mapper.pipeline
        self.sensors = Sensors(self, self._inputs, named, handlers, self.warn, pipeline)
        self.every(2 * _CHORE_PERIOD, self.sensors.follow_publishers)
        if self.parameters.recording:
            self._relay = TransformRelay(self, self.settings.shared.frames.map)

    def _schedule_work(self) -> None:
        if Role.IMU in self.mapper.pipeline.roles:
            self.every(_STATE_PERIOD, self._publish_state)
        self.every(
            self.parameters.transform_period,
            partial(self._robot_clock.at_next_tick, self.broadcaster.publish),
        )
        self.every(_CHORE_PERIOD, self._requests.wake_finished)
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        # Asking the executor costs as much as a scan does, and only /clock needs it often.
        period = _CLOCK_PERIOD if self.get_parameter("use_sim_time").value else _CHORE_PERIOD
        self.every(period, partial(run_ready_callbacks, executor))
        self.every(_CHORE_PERIOD, self._flush_if_stalled)
        self.every(_CHORE_PERIOD, self.maps.publish_if_due)
        self.every(_CHORE_PERIOD, self._diagnostics.publish_if_due)
        self.every(1.0, self._save_if_input_has_ended)
        if self.parameters.autosave_period:
            self.every(self.parameters.autosave_period, self._autosave)

    def _work_through(self, batch: list[Delivery]) -> None:
        sweeps, images = self.sensors.sweeps, self.sensors.feeds.get(Role.IMAGE)
        newest = {feed: message for message, feed in batch}
        for message, feed in batch:
            if feed not in sweeps and feed is not images:
                feed.handler(message)
            elif message is newest[feed] or not self._is_stale(message):
                feed.handler(message)
                self._schedule.run_due()  # a backlog must not hold up TF
            elif feed in sweeps:
                self._diagnostics.skipped += 1
                self.warn(
                    "Mapping fell behind, so old sweeps are skipped. /diagnostics counts them."
                )

    def _is_stale(self, message: Message) -> bool:
        return time.monotonic() - message.arrival > self.parameters.max_lag

    def _take_sweep(self, message: Message) -> None:
        self._last_sweep = time.monotonic()
        self.gate.note_message(message)
        self._push(message)

    def _take_odometry(self, message: Message) -> None:
        self._push(message)
        self.broadcaster.note_odometry(message.data)

    def _take_transforms(self, message: Message) -> None:
        self._push(message)
        super()._take_transforms(message)

    def _push(self, message: Message) -> None:
        self._advance(partial(self.mapper.push, message))

    def _flush_if_stalled(self) -> None:
        if time.monotonic() - self._last_sweep > (_STALL if self.mapper.sweeps else _FIRST_STALL):
            self._advance(self.mapper.flush)
        if self.gate.is_starved and self._finished_for != self._last_sweep:
            # A bag often ends just as its loop closes, and no later sweep would take that up.
            self._finished_for = self._last_sweep
            self.mapper.idle()
            self.maps.hurry()

    def _advance(self, step: Callable[[], list[Tracked]]) -> None:
        began, backend = time.thread_time(), self.mapper.backend
        try:
            placed = step()
        except InputError as error:
            self._refuse(str(error))
            return
        self.saver.estimator_seconds += time.thread_time() - began
        if self.mapper.backend is not backend:
            self._announce_reset()
        was_admitted = self.gate.admits_estimate
        for tracked in placed:
            self._publish(tracked)
        if self.gate.admits_estimate != was_admitted:
            self._diagnostics.publish_if_due()

    def _refuse(self, reason: str) -> None:
        """One bad message must not end a run, as the next may be good."""
        self._extension.on_error()
        self._diagnostics.error = reason
        self.warn(reason)

    def _publish(self, tracked: Tracked) -> None:
        stamp, arrival, _ = self.gate.arrival_of(tracked)
        self.gate.note_pose(tracked)
        self.poses.publish(stamp, tracked)
        self._diagnostics.note_pose(arrival)
        self.broadcaster.note_sweep(stamp, tracked)
        self.maps.stamp, self._has_unsaved_work = stamp, True
        self._extension.on_tracked(tracked)

    def _publish_state(self) -> None:
        state = self.mapper.backend.spatial_estimate() if self.mapper.is_placed else None
        if state is not None and state.time != self._state_time:
            self._state_time = state.time
            stamp = time_message(self.mapper.pipeline.stamp_at(state.time))
            if self.gate.is_open:
                self.poses.publish_state(stamp, state)
            self.broadcaster.note_state(stamp, state)

    def _announce_reset(self) -> None:
        super()._announce_reset()
        self._extension.on_reset()

    def _autosave(self) -> None:
        if self._has_unsaved_work and (self._saving is None or self._saving.done()):
            self.save(Occasion.ROUTINE)

    def _save_if_input_has_ended(self) -> None:
        if has_input_ended(self) and self._ended_for != self._finished_for:
            self._ended_for = self._finished_for
            self.save(Occasion.ROUTINE)

    def _close(self) -> Saved | None:
        """Each step is taken even if one before it fails, and they are listed last to first."""
        with ExitStack() as steps:
            steps.callback(self.saver.close)
            steps.callback(self.save, Occasion.ROUTINE)
            steps.callback(self.mapper.finish)
            steps.callback(self.maps.close)
            if self._relay is not None:
                steps.callback(self._relay.close)
            steps.callback(self._extension.on_shutdown)
        return None if self._saving is None else self._saving.result()
