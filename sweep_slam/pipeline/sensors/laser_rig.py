"""All the lasers of one robot, whose beams make one `Scan` for each sweep of the first.

That laser *leads*. While it is silent, the next one does.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sweep_core.measurements import Scan
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import UNSET_MOUNT, SharedParameters
from sweep_slam.pipeline.sensors.beams import checked_scan
from sweep_slam.pipeline.sensors.laser import Laser, View
from sweep_slam.pipeline.sensors.laser_choice import (
    field_with_returns,
    find_sources,
    overlaps,
    without_copies,
)
from sweep_slam.pipeline.sensors.odometry_sources import OdometrySources
from sweep_slam.pipeline.sensors.point_clouds import Cloud, read_cloud
from sweep_slam.pipeline.sensors.scans import is_sparse, scan_of
from sweep_slam.pipeline.time.clocks import TICK

_SILENT, _STOPPED = (3, 0.5), (10, 2.0)  # periods without a message, and at least so many seconds
_MESSAGES_TO_JUDGE, _MOST_PENDING, _MOST_LASERS = 3, 400, 16
_SPARSE_SHARE, _UNAIDED_SHARE = 0.5, 0.1  # of the scans: in all, and with no odometry
_COPY, _UNPLACED, _ONE_ONLY = (
    "it repeats another topic",
    "no transform fixes it to this robot's base",
    "this back end takes one laser",
)


class LaserMessage(NamedTuple):
    """A message, and whose it is."""

    header: Any
    source: Laser
    content: Any


class LaserRig:
    """The lasers' part of the pipeline."""

    def __init__(
        self,
        parameters: SharedParameters,
        frames: Frames,
        several: bool,
        warn: Callable[[str], None],
    ) -> None:
        """Unless it may use `several`, it uses the first."""
        self.used: list[Laser] = []
        self.joined = 0
        """How many sweeps have gone into scans that another laser led."""
        self._parameters, self._frames, self._several, self._warn = (
            parameters,
            frames,
            several,
            warn,
        )
        self._named = [name.strip("/") for name in messages.topic_names(parameters.topics.scan)]
        self._lasers: dict[tuple[str, str], Laser] = {}
        self._left_out: dict[Laser, str] = {}
        self._sources: dict[Laser, Laser] = {}  # the cloud that is used in a laser's place
        self._missed: Counter[Laser] = Counter()  # such lasers' messages since the cloud's last
        self._scans = self._sparse = self._unaided = 0
        self._pending: dict[Laser, deque[tuple[float, LaserMessage]]] = {}
        self._began, self._time = math.inf, -math.inf  # of the first message, and of the last scan

    def adjust(self, parameters: SharedParameters) -> None:
        """Use other corrections from now on."""
        self._parameters = parameters
        for number, laser in enumerate(self.used):
            laser.adjust(parameters.laser(number))

    @property
    def heard(self) -> list[Laser]:
        """All that have sent a message, the most preferred first."""
        return sorted(self._lasers.values(), key=self._preference)

    def assemble(self, topic: str, message_type: str, message: Any) -> LaserMessage | None:
        """The message with its laser; None for one beyond all reason. Raises `MalformedError`."""
        content = (read_cloud if message_type == messages.POINT_CLOUD else checked_scan)(message)
        key = (topic, messages.frame_name(message.header.frame_id))
        if (laser := self._lasers.get(key)) is None:
            if len(self._lasers) >= _MOST_LASERS:
                return None
            laser = self._lasers[key] = Laser(*key, self._parameters.scan, self._frames)
        laser.recent.append(content)
        return LaserMessage(message.header, laser, content)

    def has_heard(self, topics: list[str]) -> bool:
        """Whether each of these topics, and each that was named, has brought a message."""
        heard = [topic.strip("/") for topic, _ in self._lasers]
        return all(
            any(t.endswith(name.strip("/")) for t in heard) for name in self._named or topics
        )

    def favourite(self) -> Laser:
        """The one to be first: the most preferred of those with a transform, or the best."""
        self._find_sources()
        lasers, tree = self._richest_forms(), self._frames.tree
        placed = [laser for laser in lasers if tree.is_known(laser.frame)]
        is_told = self._named or self._parameters.laser(1).mount != UNSET_MOUNT
        if placed or is_told or len({laser.frame for laser in lasers}) == 1:
            return (placed or lasers)[0]
        return max(without_copies(lasers, self._frames)[0], key=field_with_returns)

    def choose(self, favourite: Laser) -> None:
        """Decide which to use, once the base frame is known."""
        lasers = self._richest_forms()
        originals, copies = without_copies(lasers, self._frames) if lasers[1:] else (lasers, [])
        self._left_out |= dict.fromkeys(copies, _COPY)
        for laser in sorted(originals, key=lambda laser: laser is not favourite):
            self._admit(laser)

    def is_used(self, laser: Laser, time: float) -> bool:
        """Of a laser that has just sent a message, at about `time`. One that is new is judged."""
        if laser.number is not None:
            if self._missed:
                del self._missed[laser]
            return True
        if len(laser.recent) < _MESSAGES_TO_JUDGE:
            return False
        if laser not in self._left_out:
            self._find_sources()
        if source := self._sources.get(laser):
            self._missed[source] += 1
            if self._has_stopped(source):
                self._warn(f"The cloud on {source.topic} stopped, though {laser.topic} went on.")
            return False
        if poorer := [old for old in self.used if self._sources.get(old) is laser]:
            self._warn(f"{laser.topic} began late, and takes the place of {poorer[0].topic}.")
            self._take_place(laser, poorer)
            return True
        reason = self._left_out.get(laser)
        heard = [other for other in self.used if not _is_silent(other, time, _STOPPED, self._began)]
        twins = [o for o in self.used if laser.topic == o.topic or laser.frame == o.frame]
        if twins and not heard:  # it is the same laser under another name
            self._left_out[twins[0]] = _COPY
            self._take_place(laser, twins[:1])
        elif reason is None and overlaps(laser, heard, self._frames):
            self._left_out[laser] = _COPY
        elif reason is None or (reason == _UNPLACED and self._is_placed(laser)):
            self._admit(laser)
        return laser.number is not None

    def add(self, time: float, message: LaserMessage) -> list[tuple[float, LaserMessage]]:
        """Take a used laser's message. Gives those that are to lead a scan, each with its time."""
        laser = message.source
        laser.time = time
        laser.timing.note_time(time)
        self._began = min(self._began, time)
        if len(self.used) == 1:
            return [(time, message)]
        for other in self.used:
            if other.time > -math.inf and _is_silent(other, time, _STOPPED):
                self._warn(
                    f"The laser on {_name(other)} stopped for a time. The others carried on."
                )
        pending = self._pending[laser]
        pending.append((time, message))
        ahead = self.used[: laser.number]
        if not all(_is_silent(other, time, _SILENT, self._began) for other in ahead):
            return []
        last = max((other.time for other in ahead), default=-math.inf) + 0.5 * laser.timing.period
        leading = [entry for entry in pending if entry[0] > last or entry[1] is message]
        for _ in leading:
            pending.pop()
        return leading

    def awaits(self, time: float, lead: Laser) -> bool:
        """Whether another laser's sweep that is nearest to `time` is still to come."""
        return len(self.used) > 1 and any(
            other.time < time - 0.5 * other.timing.period
            and not _is_silent(other, time, _SILENT, self._began)
            for other in self.used
            if other is not lead
        )

    def reach(self, message: LaserMessage) -> float:
        """Seconds from a leading sweep's stamp to the last beam of its scan, at most."""
        if len(self.used) == 1:
            return message.source.reach(message.content)
        others = [o.timing.period for o in self.used if o is not message.source]
        return max(message.source.reach(message.content), 1.5 * max(others, default=-math.inf))

    def convert(
        self, message: LaserMessage, time: float, odometry: OdometrySources
    ) -> tuple[Scan, list[View]]:
        """The scan that a sweep leads, whose stamp is `time` on the steady clock; and its parts."""
        self._time = max(time, self._time + TICK)
        views = [self._view(time, message, odometry)]
        if len(self.used) > 1:
            views += [self._view(*o, odometry) for o in self._nearest_others(time, message.source)]
            self.joined += len(views) - 1
        scan = scan_of(views, self._time, odometry.used)
        self._scans += 1
        if is_sparse(scan):
            self._sparse += 1
            self._unaided += scan.odometry is None
        return scan, views

    def _view(self, time: float, message: LaserMessage, odometry: OdometrySources) -> View:
        laser = message.source
        is_fixed = isinstance(message.content, Cloud) and self._frames.is_fixed(laser.frame)
        fixed = odometry.published_pose(time) if is_fixed else None
        view = laser.view(message.content, fixed)
        return view if time == self._time else view._replace(delay=time - self._time)

    def report(self) -> dict[str, Any]:
        """What was learnt about the sensors, for `run.json`."""
        if not self.used:
            return {"scan_topics": []}
        return {
            "scan_topics": list(dict.fromkeys(laser.topic for laser in self.used)),
            "lasers_left_out": {_name(laser): why for laser, why in self._left_out.items()},
            "sweep_timing": self.used[0].timing.report(),
        }

    def reasons(self) -> Iterator[str]:
        """For the verdict. A tracker that never had enough to match cannot tell that it is lost."""
        if max(self._sparse / _SPARSE_SHARE, self._unaided / _UNAIDED_SHARE) > self._scans:
            yield (
                f"{self._sparse:,} of the {self._scans:,} sweeps have too few returns to fix a "
                f"pose. Check the sensor's driver, its view and its range limits."
            )
        for scan, cloud in self._sources.items():
            if self._has_stopped(cloud) and not scan.is_cloud:
                yield (
                    f"Mapping ended with the cloud on {cloud.topic}, though {scan.topic} went "
                    f"on. Check its driver, or set topics.scan={scan.topic} to use the scan."
                )

    def _find_sources(self) -> None:
        """A laser that the user has named ahead of its cloud is kept."""
        for laser, cloud in find_sources(self.heard, self._frames).items():
            if self._preference(laser)[0] >= self._preference(cloud)[0]:
                self._sources[laser] = cloud
                self._left_out[laser] = f"{cloud.topic} is the same sensor, with more points"

    def _richest_forms(self) -> list[Laser]:
        """In order of preference, with a cloud in the place of the scans made from it."""
        return list(dict.fromkeys(self._sources.get(laser, laser) for laser in self.heard))

    def _has_stopped(self, cloud: Laser) -> bool:
        """By its scans' messages and not by time, as a bag may be paused."""
        missed = self._missed[cloud]
        return missed > _STOPPED[0] and missed * cloud.timing.period > _STOPPED[1]

    def _nearest_others(self, time: float, lead: Laser) -> list[tuple[float, LaserMessage]]:
        """Each is used once. Of a faster laser's, those in between are passed over."""
        chosen, period = [], lead.timing.period or 0.2
        for laser, pending in self._pending.items():
            # One of about the same rate is taken in turn, so that jitter loses none of its sweeps.
            is_faster = laser.timing.period < 0.8 * period
            oldest = time - (0.6 if is_faster else 1.3) * laser.timing.period
            while len(pending) > 1 and pending[0][0] < oldest:
                pending.popleft()
            if laser is not lead and pending and pending[0][0] <= time + 0.55 * period:
                nearest = pending.popleft()
                if nearest[0] > time - period - laser.timing.period:
                    chosen.append(nearest)
        return chosen

    def _preference(self, laser: Laser) -> tuple[Any, ...]:
        named = (n for n, name in enumerate(self._named) if laser.topic.strip("/").endswith(name))
        return next(named, math.inf), messages.scan_preference(laser.topic), laser.frame

    def _is_placed(self, laser: Laser) -> bool:
        given = self._parameters.laser(len(self.used)).mount != UNSET_MOUNT
        return given or self._frames.is_on_base(laser.frame)

    def _admit(self, laser: Laser) -> None:
        if self.used and not (self._several and self._is_placed(laser)):
            self._left_out[laser] = why = _UNPLACED if self._several else _ONE_ONLY
            remedy = " Publish its transform, or name it in topics.scan to map with it instead."
            self._warn(f"The laser on {_name(laser)} is left out: {why}.{remedy * self._several}")
            return
        self.used.append(laser)
        self._enrol(laser, len(self.used) - 1)

    def _take_place(self, laser: Laser, olds: list[Laser]) -> None:
        self.used[self.used.index(olds[0])] = laser
        self.used[:] = [other for other in self.used if other not in olds]
        laser.timing.period = olds[0].timing.period
        for old in olds:
            old.number = None
            del self._pending[old]
        for number, other in enumerate(self.used):
            if other.number != number:
                self._enrol(other, number)

    def _enrol(self, laser: Laser, number: int) -> None:
        laser.number, self._pending[laser] = number, deque(maxlen=_MOST_PENDING)
        laser.adjust(self._parameters.laser(number))
        self._left_out.pop(laser, None)


def _is_silent(
    laser: Laser, time: float, patience: tuple[int, float], since: float = -math.inf
) -> bool:
    return time > max(laser.time, since) + max(patience[0] * laser.timing.period, patience[1])


def _name(laser: Laser) -> str:
    return f"{laser.topic} ('{laser.frame}')"
