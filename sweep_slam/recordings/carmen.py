"""CARMEN logs: `FLASER` and `ROBOTLASER1` lines, each with the odometry of its moment."""

import math
import zlib
from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import between
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.text_files import content_lines, decoded

# FLASER lines do not say which range means "no return". It is 50 m or more in every known log.
_FLASER_RANGE = 49.9
# A SICK in centimetre mode gives error codes from 81.83 m up, under the limit that it declares.
_SICK_CODES = (81.8, 82.0)
_SICK_NARROW = (400, 401)  # its quarter-degree mode covers only 100°
_SICK_HALF_TURN = (180, 181, 360, 361)
_KINDS = ("FLASER", "ROBOTLASER1")
_LINES_SEARCHED = 20_000
_LAST_STAMP = 2**32  # a message carries stamps from 0 up to this
_USUAL_PERIOD, _LONGEST_PERIOD = 0.2, 10.0  # seconds between scans
_range = lru_cache(1 << 14)(float)  # a log has few different ranges, and parsing is slow
_PACE = 1.0  # metres or radians a second


class _Line(NamedTuple):
    stamp: float
    ranges: Array
    angle_min: float
    angle_step: float
    range_max: float
    laser: Array
    robot: Array


class _Stamps:
    """Replaces the stamps that no message can carry, keeping the pace of the log."""

    def __init__(self) -> None:
        self.replaced = 0
        self._rebased = False  # the first was replaced, so no later one would follow from it
        self._time, self._period = math.nan, _USUAL_PERIOD
        self._last = (math.nan, math.nan)

    def usable(self, stamp: float, logged: float) -> float:
        """The stamp for the next scan, given its `ipc_timestamp` and `logger_timestamp`."""
        steps, self._last = (stamp - self._last[0], logged - self._last[1]), (stamp, logged)
        self._period = next((s for s in steps if 0 < s < _LONGEST_PERIOD), self._period)
        if self._rebased or not 0 <= stamp < _LAST_STAMP:
            self.replaced += 1
            self._rebased = self._rebased or math.isnan(self._time)
            stamp = 1.0 if math.isnan(self._time) else self._time + self._period
        self._time = stamp
        return stamp


class CarmenRecording(Recording):
    """A log, as the topics `/scan`, `/odom` and `/tf_static`."""

    def __init__(self, path: Path, unpacked: Path | None = None) -> None:
        super().__init__(path, "CARMEN log")
        self._file = unpacked or path
        self.topics = [
            Topic("/odom", messages.ODOMETRY),
            Topic("/scan", messages.LASER_SCAN),
            Topic("/tf_static", messages.TRANSFORMS, 1),
        ]
        self.implied = {"scan.timing": "instant"}  # the format has no beam times
        self._declared: dict[str, str] = {}
        self._kind = ""
        for _, words in islice(self._lines(), _LINES_SEARCHED):
            if words[0] == "PARAM" and len(words) > 2:
                self._declared[words[1]] = words[2]
            elif words[0] in _KINDS:
                self._kind = words[0]  # some logs give each scan in both forms
                break
        if not self._kind:
            raise InputError(
                f"{path} is not a bag, and has no FLASER or ROBOTLASER1 scans as a CARMEN log "
                f"would. Give a ROS bag, a CARMEN log or a radar data set's folder."
            )

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        mount_pending = "/tf_static" in topics
        for line, arrival in _with_arrivals(self._scans(ahead="/scan" in topics)):
            stamp = line.stamp
            if mount_pending:
                mount_pending = False
                yield Message("/tf_static", messages.TRANSFORMS, stamp, self._mount(line))
                if len(topics) == 1:
                    return
            if "/odom" in topics:
                odometry = builders.odometry(stamp, line.robot.tolist())
                yield Message("/odom", messages.ODOMETRY, arrival, odometry)
            if "/scan" in topics:
                limits = (0.0, line.range_max)
                scan = builders.laser_scan(
                    stamp, "laser", line.ranges, line.angle_min, line.angle_step, limits
                )
                yield Message("/scan", messages.LASER_SCAN, arrival, scan)

    def _mount(self, line: _Line) -> object:
        x, y, yaw = between(line.robot, line.laser).tolist()
        # In a log corrected by another SLAM system, the first pose is that system's estimate.
        if not math.hypot(x, y) < 1.0 or (self._kind == "FLASER" and abs(y) + abs(yaw) > 0.02):
            x, y, yaw = self._number("robot_frontlaser_offset", 0.0), 0.0, 0.0
        turn = builders.yaw_quaternion(yaw)
        placed = builders.transform(line.stamp, "base_link", "laser", (x, y, 0.0), turn)
        return builders.build(messages.TRANSFORMS, [placed])

    def _number(self, name: str, default: float) -> float:
        return _number_or(self._declared.get(name, ""), default)

    def _scans(self, ahead: bool) -> Iterator[_Line]:
        parse = self._parse_flaser if self._kind == "FLASER" else _parse_robotlaser
        damaged: list[int] = []
        good, stamps = 0, _Stamps()
        for number, words in self._lines(ahead):
            if words[0] != self._kind:
                continue
            try:
                line = parse(words)
                sizes = map(abs, (*line.laser.tolist(), *line.robot.tolist(), *line[2:5]))
                if not math.isfinite(line.stamp) or math.inf in sizes:
                    raise ValueError
            except (ValueError, IndexError):
                damaged.append(number)
                continue
            good += 1
            yield line._replace(stamp=stamps.usable(line.stamp, _number_or(words[-1], math.nan)))
        if stamps.replaced:
            self.warn(
                f"{self.path.name} has stamps below 0 or over 2³² seconds, so {stamps.replaced} "
                f"of its {good} scans are given new ones, at the pace of the log."
            )
        if damaged:
            self.warn(
                f"{len(damaged)} of the {good + len(damaged)} scans in {self.path.name} are cut "
                f"short or malformed and are left out, the first on line {damaged[0]}. Fields "
                f"must be plain numbers, with a decimal point, parted by spaces."
            )

    def _lines(self, ahead: bool = False) -> Iterator[tuple[int, list[str]]]:
        size = self._file.stat().st_size
        with self._file.open("rb") as raw:
            try:
                with decoded(raw, ahead) as text:
                    for number, line in content_lines(text, self.path):
                        if not number % 64:
                            self.progress = raw.tell() / size
                        yield number, line.split() or [""]
            except (EOFError, OSError, zlib.error) as error:
                damage = f"{self.path.name} is cut short or damaged ({error})."
                if not self._kind:
                    raise InputError(f"{damage} No scan in it can be read.") from error
                self.warn(f"{damage} What came before is used.")

    def _parse_flaser(self, words: list[str]) -> _Line:
        count = int(words[1])
        if count < 2 or len(words) < count + 10:  # up to the host: a cut stamp would still parse
            raise ValueError
        ranges, values = (
            _ranges(words[2 : count + 2]),
            np.array(words[count + 2 : count + 9], float),
        )
        first, step = self._flaser_angles(count)
        limit = min(self._number("robot_front_laser_max", math.inf), _FLASER_RANGE)
        laser, robot, stamp = values[:3], values[3:6], values[-1]
        return _Line(float(stamp), ranges, first, step, _inside(limit), laser, robot)

    def _flaser_angles(self, count: int) -> tuple[float, float]:
        """The first bearing and the step, in radians. A SICK's even counts lack the last beam."""
        steps, declared = count - count % 2, self._number("laser_front_laser_resolution", 0.0)
        if count in _SICK_NARROW:
            degrees = 100.0
        elif count in _SICK_HALF_TURN:
            degrees = 180.0
        elif 180 < declared * steps <= 360:  # logs that were thinned out declare too fine a step
            degrees = declared * steps
        else:
            degrees, steps = 180.0, count - 1
        return math.radians(-degrees / 2), math.radians(degrees / steps)


def _with_arrivals(lines: Iterator[_Line]) -> Iterator[tuple[_Line, float]]:
    """Each at its stamp. In a log whose clock stands still, at the pace of a slow robot."""
    last: _Line | None = None
    arrival, has_clock = 0.0, False
    for line in lines:
        has_clock = has_clock or (last is not None and line.stamp != last.stamp)
        if has_clock or last is None:
            arrival = line.stamp
        else:
            x, y, turn = between(last.robot, line.robot).tolist()
            arrival += min(max(_USUAL_PERIOD, math.hypot(x, y, turn) / _PACE), _LONGEST_PERIOD)
        last = line
        yield line, arrival


def _ranges(words: list[str]) -> Array:
    return np.fromiter(map(_range, words), float, len(words))


def _number_or(word: str, default: float) -> float:
    try:
        return float(word)
    except ValueError:
        return default


def _parse_robotlaser(words: list[str]) -> _Line:
    angle_min, _, step, limit = map(float, words[2:6])
    count = int(words[8])
    poses_at = 10 + count + int(words[9 + count])
    if count < 0 or poses_at < 10 + count or len(words) < poses_at + 12:
        raise ValueError
    poses = np.array(words[poses_at : poses_at + 6], dtype=float)
    ranges = _ranges(words[9 : 9 + count])
    if _SICK_CODES[0] < limit < _SICK_CODES[1]:
        limit = _SICK_CODES[0]
    stamp = _stamp_before_host(words[poses_at + 10 :])
    return _Line(stamp, ranges, angle_min, step, _inside(limit), poses[:3], poses[3:])


def _stamp_before_host(tail: list[str]) -> float:
    """The tail is `[turn_axis] ipc_timestamp host logger_timestamp`; older logs lack the first."""
    if len(tail) >= 4:
        return float(tail[1])
    try:
        float(tail[1])
    except ValueError:
        return float(tail[0])
    return float(tail[1]) if len(tail) == 3 else math.nan  # with no host, it may be cut


def _inside(limit: float) -> float:
    """Just under the limit: a SICK also reports that range for glass and black walls."""
    return limit - 0.055
