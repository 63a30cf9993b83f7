"""The one way from messages to measurements, for recordings and live topics alike."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sweep_core.arrays import Pose
from sweep_core.measurements import Aid, Imu, Odometry, Picture, Sweep
from sweep_slam import messages
from sweep_slam.messages import Message, Role, frame_name, stamp_of
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.malformed import MalformedError, MessageCounts, check_imu, check_odometry
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.pipeline.roles import roles_for
from sweep_slam.pipeline.sensors.camera import CameraConverter
from sweep_slam.pipeline.sensors.heights import HeightConverter
from sweep_slam.pipeline.sensors.inertial import InertialConverter
from sweep_slam.pipeline.sensors.laser import View
from sweep_slam.pipeline.sensors.laser_rig import LaserMessage, LaserRig
from sweep_slam.pipeline.sensors.odometry_sources import OdometrySources
from sweep_slam.pipeline.sensors.radar import RadarConverter
from sweep_slam.pipeline.startup_buffer import StartupBuffer
from sweep_slam.pipeline.time.clocks import JUMP, LONGEST_DROPOUT, ClockStep, spoken
from sweep_slam.pipeline.time.timeline import IMU, ODOMETRY, TF_ODOMETRY, Timeline

# A sweep waits for odometry and the IMU to cover it. Live, they are extrapolated a little
# instead, and given up on sooner.
_OFFLINE_PATIENCE, _LIVE_PATIENCE, _LIVE_EXTRAPOLATION = 2.0, 0.3, 0.07
_MOST_WAITING = 500
_STREAMS = {Role.ODOMETRY: ODOMETRY, Role.IMU: IMU, Role.HEIGHT: "height", Role.IMAGE: "camera"}


class StampedSweep(NamedTuple):
    """A sweep with the stamp that its message bore."""

    stamp: float
    sweep: Sweep
    views: Sequence[View] = ()
    """What each laser gave to a scan."""


class Restart(NamedTuple):
    """What follows does not continue what came before."""

    reason: str


Event = Aid | StampedSweep | Restart


class _Waiting(NamedTuple):
    time: float
    end: float
    stamp: float
    data: Any
    kind: type


class Pipeline:
    """Takes messages in order of arrival, and gives events. Only lasers may have several topics."""

    def __init__(
        self,
        parameters: SharedParameters,
        inputs: tuple[type, ...],
        warn: Callable[[str], None],
        live: bool = False,
        several_lasers: bool = False,
    ) -> None:
        self.roles = roles_for(inputs, parameters)
        self.frames = Frames(parameters.frames, warn)
        self._warn = warn
        self.expected_scans: list[str] = []
        """Topics that are known to be coming, which mapping waits a moment for."""
        self._inputs, self._several_lasers = inputs, several_lasers
        self._patience = _LIVE_PATIENCE if live else _OFFLINE_PATIENCE
        self._extrapolation = _LIVE_EXTRAPOLATION if live else 0.0
        self._role_of = {kind: role for role in self.roles for kind in messages.TYPES_BY_ROLE[role]}
        self.rewind(parameters)

    @property
    def has_started(self) -> bool:
        """False while the first messages are held."""
        return self._startup is None

    def rewind(self, parameters: SharedParameters) -> None:
        """Get ready for the first message again. The transforms are kept."""
        frames, warn, self._parameters = self.frames, self._warn, parameters
        frames.choose_again(parameters.frames)
        self.counts = MessageCounts(warn)
        self.odometry = OdometrySources(parameters.odometry, frames, warn)
        self.lasers = LaserRig(parameters, frames, self._several_lasers, warn)
        self.radar = (
            None if self.roles[0] is Role.SCAN else RadarConverter(parameters, frames, warn)
        )
        heeds_imu = Imu in self._inputs
        self.inertial = InertialConverter(parameters.imu, frames, warn if heeds_imu else _ignore)
        self._heights = HeightConverter(frames, warn)
        self._camera = CameraConverter(parameters.camera, frames, warn)
        self._uses_odometry = parameters.odometry.enabled
        self._startup: StartupBuffer | None = StartupBuffer(
            frames, self.roles[0], self._uses_odometry
        )
        self._timeline = Timeline(warn, silent=() if heeds_imu else (IMU,))
        self._mount_known = False
        self._waiting: deque[_Waiting] = deque()
        self._events: list[Event] = []

    def adjust(self, parameters: SharedParameters) -> None:
        """Use other corrections of the sensors from now on."""
        if parameters.frames != self._parameters.frames:
            self.rewind(parameters)
        self._parameters = parameters
        self.odometry.adjust(parameters.odometry)
        self.inertial.parameters, self._camera.parameters = parameters.imu, parameters.camera
        self.lasers.adjust(parameters)
        if self.radar:
            self.radar.images.radar = parameters.radar

    def push(self, message: Message) -> list[Event]:
        """Take one message, and give what is ready now. A malformed one is skipped."""
        topic, kind, arrival, data = message
        if kind == messages.TRANSFORMS:
            for transform in data.transforms:
                self.frames.tree.add(transform)
            role = None
        elif (role := self._role_of.get(kind)) is None:
            return []
        elif role is Role.CAMERA_INFO:
            self._camera.info = data
            return []
        elif (data := self._read(role, topic, kind, data)) is None:
            return []
        if self._startup is None:
            self._route(role, kind, arrival, data)
        elif self._startup.hold(role, kind, arrival, data, self._has_heard_all()):
            self._start(self._startup)
        if self._waiting:
            self._release(everything=False)
        events, self._events = self._events, []
        return events

    def flush(self) -> list[Event]:
        """Give all that is held back, without waiting any longer. More messages may follow."""
        if self._startup is not None and self._startup.has_sweeps:
            self._start(self._startup)
        self._release(everything=True)
        events, self._events = self._events, []
        return events

    def stamp_at(self, time: float) -> float:
        """A measurement's time on the clock that stamps the sweeps."""
        return time - self._timeline.sweeps.shift

    def report(self) -> dict[str, Any]:
        """What was learnt about the input, for `run.json`."""
        source = "topic" if self.odometry.source is self.odometry.from_topic else "tf"
        source = source if self.odometry.used else "none"
        return {
            "base_frame": self.frames.base,
            "odometry": source,
            "malformed_messages": dict(self.counts.malformed),
            **(self.radar or self.lasers).report(),
        }

    def reasons(self) -> list[str]:
        """For the verdict: a sentence for each fault of the input that puts the map in doubt."""
        return [*self.counts.reasons(), *self.lasers.reasons()]

    def _read(self, role: Role, topic: str, kind: str, data: Any) -> Any | None:
        """A message's content. None if it is malformed, or is only part of a sweep."""
        self.counts.received[topic] += 1
        try:
            if role is self.roles[0]:
                return (self.radar or self.lasers).assemble(topic, kind, data)
            if role is Role.ODOMETRY:
                check_odometry(data)
            elif role is Role.IMU and Imu in self._inputs:
                check_imu(data)
            elif role is Role.IMAGE:
                self._camera.topic = topic
        except MalformedError as error:
            self.counts.skip(topic, error)
            return None
        return data

    def _has_heard_all(self) -> bool:
        return self.radar is not None or self.lasers.has_heard(self.expected_scans)

    def _start(self, startup: StartupBuffer) -> None:
        """Settle frames and clocks from the first messages, then pass those through."""
        self._startup = None
        first = None if self.radar else self.lasers.favourite()
        self.frames.sensor = first.frame if first else self.frames.sensor
        startup.settle_frames()
        self._mount_known = self._has_mount()
        if startup.has_odometry_topic:
            self.odometry.source = self.odometry.from_topic
        elif self._uses_odometry and self.frames.odometry_edge is None:
            self._warn("There is no odometry, so motion is found from the sweeps alone.")
        if first:
            self.lasers.choose(first)
            first = self.lasers.used[0]
            for laser in self.lasers.used:
                laser.timing.period = startup.period(laser)
        elif self.radar:
            self.radar.expect_period(startup.period(None))
        self._timeline.expect(startup.sweep_lead(first), startup.period(first))
        for held in startup.held:
            self._route(*held)

    def _route(self, role: Role | None, kind: str, arrival: float, data: Any) -> None:
        if role is self.roles[0]:
            self._add_sweep(arrival, data)
        elif role is None:
            self._add_transforms(arrival, data)
        elif (time := self._timeline.time_of(_STREAMS[role], stamp_of(data), arrival)) is None:
            return
        elif role is Role.ODOMETRY:
            restarted = self._timeline.others[ODOMETRY].went_back
            if self.odometry.add_message(time, data, restarted):
                self._emit_odometry()
        elif role is Role.IMU and Imu in self._inputs:
            self._events += self.inertial.convert(data, time)
        elif role is Role.IMU:
            self.inertial.read(data, time)
        elif role is Role.HEIGHT:
            self._events += self._heights.convert(kind, data, time)
        else:
            self._enqueue(_Waiting(time, time, time, data, Picture))

    def _add_transforms(self, arrival: float, message: Any) -> None:
        if self.frames.odometry_edge is None:
            self.frames.find_odometry_edge()
        if not self._mount_known and self._has_mount():
            self._mount_arrived()
        for transform in message.transforms:
            edge = (frame_name(transform.header.frame_id), frame_name(transform.child_frame_id))
            if edge == self.frames.odometry_edge:
                time = self._timeline.time_of(TF_ODOMETRY, stamp_of(transform), arrival)
                restarted = self._timeline.others[TF_ODOMETRY].went_back
                extended = time is not None and self.odometry.add_transform(
                    time, transform, restarted
                )
                if extended:
                    self._emit_odometry()

    def _has_mount(self) -> bool:
        frames = self.frames
        return (
            frames.base != frames.sensor
            and frames.tree.lookup(frames.base, frames.sensor) is not None
        )

    def _mount_arrived(self) -> None:
        self._mount_known = True
        mount = self.frames.tree.lookup(self.frames.base, self.frames.sensor)
        if mount is not None and min(mount[0, 0], mount[2, 2]) < math.cos(0.2):
            self._events.append(Restart("The sensor's transform came late, and turns it"))

    def _emit_odometry(self) -> None:
        if Odometry in self._inputs and (track := self.odometry.used):
            self._events.append(Odometry(track.end, track.newest(), track.twist()))

    def _add_sweep(self, arrival: float, data: Any) -> None:
        if self.radar:
            time = self._time_of_first(arrival, data)
            self._enqueue(
                _Waiting(time, time + self.radar.reach(data), stamp_of(data), data, StampedSweep)
            )
            return
        laser, clock = data.source, self._timeline.sweeps
        if not self.lasers.is_used(laser, arrival + clock.lead + clock.shift):
            return
        if laser.number:
            own_time = self._timeline.time_of(f"{laser.frame} laser", stamp_of(data), arrival)
        else:
            own_time = self._time_of_first(arrival, data)
        for time, sweep in () if own_time is None else self.lasers.add(own_time, data):
            self._enqueue(
                _Waiting(
                    time, time + self.lasers.reach(sweep), stamp_of(sweep), sweep, StampedSweep
                )
            )

    def _time_of_first(self, arrival: float, data: Any) -> float:
        """The first sensor's sweeps keep the steady clock."""
        time = self._timeline.time_of_sweep(stamp_of(data), arrival)
        if self._timeline.sweeps.step is ClockStep.JUMPED and self._waiting:
            self._settle_jump(self._waiting.pop())
        return time

    def _settle_jump(self, suspect: _Waiting) -> None:
        """The sweep whose stamp was out of place turns out to be the first after a jump."""
        clock = self._timeline.sweeps
        if 0 < clock.jump < LONGEST_DROPOUT:
            time = suspect.stamp + clock.shift
            suspect = suspect._replace(time=time, end=time + suspect.end - suspect.time)
        elif self._timeline.has_looped():
            self._release(everything=True)
            reason = f"Time went back by {spoken(clock.jump)}, as when a bag loops"
            self._events.append(Restart(reason))
        self._waiting.append(suspect)

    def _enqueue(self, item: _Waiting) -> None:
        position = len(self._waiting)
        while position and self._waiting[position - 1].time > item.time:
            position -= 1
        self._waiting.insert(position, item)

    def _release(self, everything: bool) -> None:
        track = self.odometry.used
        while self._waiting and (everything or self._is_ready(self._waiting[0])):
            time, _, stamp, data, kind = self._waiting.popleft()
            if isinstance(data, LaserMessage):
                self._events.append(
                    StampedSweep(stamp, *self.lasers.convert(data, time, self.odometry))
                )
            elif kind is StampedSweep and self.radar:
                self._events.append(StampedSweep(stamp, self.radar.convert(data, time, track)))
            else:
                self._add_picture(data, time, track.pose_at(time) if track else None)

    def _add_picture(self, image: Any, time: float, odometry: Pose | None) -> None:
        try:
            if picture := self._camera.convert(image, time, odometry):
                self._events.append(picture)
        except MalformedError as error:
            self.counts.skip(self._camera.topic, error)

    def _is_ready(self, item: _Waiting) -> bool:
        if len(self._waiting) > _MOST_WAITING:
            return True
        if (
            self._timeline.sweeps.step is ClockStep.SUSPECT
            and item.time >= self._timeline.sweeps.time
        ):
            return False
        if self._waiting[-1].time > item.end + self._patience:
            return True
        data = item.data
        if isinstance(data, LaserMessage) and self.lasers.awaits(item.time, data.source):
            return False
        needed, silent = item.end - self._extrapolation, item.time - JUMP
        track = self.odometry.used
        if track and (silent < track.end < needed or track.end == -math.inf):
            return False
        imu = self._timeline.others.get(IMU) if Imu in self._inputs else None
        return not (imu and silent < imu.time < needed)


def _ignore(text: str) -> None:
    """For the faults of a sensor that the back end does not use."""
