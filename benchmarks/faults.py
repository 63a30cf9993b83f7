"""Sensor faults of random size, to be put into any recording's messages."""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from sweep_core.arrays import Array
from sweep_slam import message_builders as builders
from sweep_slam import messages, open_recording
from sweep_slam.messages import Message, stamp_of
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.recordings.recording import Recording, Topic

Change = Callable[[list[Message]], list[Message]]
Steps = Callable[[Array, Array, Array], tuple[Array, Array]]
"""From the share of the recording gone, complex steps and turns, to other steps and turns."""

_KINDS = (messages.LASER_SCAN, messages.ODOMETRY, messages.IMU, messages.TRANSFORMS)


class Replay(Recording):
    """Messages held in memory."""

    def __init__(self, held: Iterable[Message]) -> None:
        super().__init__(Path("replay"), "test")
        self.held = list(held)
        self.topics = [Topic(*key) for key in sorted({(m.topic, m.type) for m in self.held})]

    @staticmethod
    def of(recording: Recording | Path) -> "Replay":
        """All of a recording's messages that a laser back end reads, pictures apart."""
        with open_recording(recording) as opened:
            replay = Replay(opened.messages([t.name for t in opened.topics if t.type in _KINDS]))
            replay.implied = opened.implied
        return replay

    def changed(self, change: Change) -> "Replay":
        """With a fault put in."""
        replay = Replay(change(self.held))
        replay.implied = self.implied
        return replay

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        return (message for message in self.held if message.topic in topics)


def _on(kind: str, fields: Callable[[Any], dict[str, Any]]) -> Change:
    return lambda held: [
        m._replace(data=replace(m.data, **fields(m.data))) if m.type == kind else m for m in held
    ]


def _bearings(scan: Any) -> Array:
    return scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))


def _scan_rows(held: list[Message]) -> list[int]:
    """Those of a laser or, if there is none, of a radar."""
    has_laser = any(message.type == messages.LASER_SCAN for message in held)
    kind = messages.LASER_SCAN if has_laser else messages.IMAGE
    return [row for row, message in enumerate(held) if message.type == kind]


def piece(start: float, end: float) -> Change:
    """Only what lies between two shares of the scans."""

    def change(held: list[Message]) -> list[Message]:
        rows = [*_scan_rows(held), len(held)]
        first, last = (rows[round(share * (len(rows) - 1))] for share in (start, end))
        return [m for m in held[:first] if "static" in m.topic] + held[first:last]

    return change


def gap(share: float, seconds: float) -> Change:
    """No scans for a while, from a share of them on."""

    def change(held: list[Message]) -> list[Message]:
        rows = _scan_rows(held)
        rows = rows[round(share * len(rows)) :]
        end = held[rows[0]].arrival + seconds
        missing = set(itertools.takewhile(lambda row: held[row].arrival < end, rows))
        return [message for row, message in enumerate(held) if row not in missing]

    return change


def stall(first: int, last: int, stale: tuple[str, ...]) -> Change:
    """A logger loses all from one scan to another, whose messages of the `stale` types are old."""

    def change(held: list[Message]) -> list[Message]:
        rows = _scan_rows(held)
        start, resumed, end = rows[first - 1] + 1, rows[last - 1] + 1, rows[last] + 1
        old = {m.type: m.data for m in held[start : rows[first] + 1] if m.type in stale}
        late = [
            m._replace(data=replace(old[m.type], header=m.data.header)) if m.type in old else m
            for m in held[resumed:end]
        ]
        return held[:start] + late + held[end:]

    return change


def laser_units(per_metre: float, limits_too: bool = False) -> Change:
    """Ranges, and perhaps their limits, in another unit."""
    limit = per_metre if limits_too else 1.0
    return _on(
        messages.LASER_SCAN,
        lambda scan: {
            "ranges": scan.ranges * np.float32(per_metre),
            "range_min": scan.range_min * limit,
            "range_max": scan.range_max * limit,
        },
    )


def laser_degrees() -> Change:
    """Angles in degrees."""
    names = ("angle_min", "angle_max", "angle_increment")
    return _on(messages.LASER_SCAN, lambda s: {n: math.degrees(getattr(s, n)) for n in names})


def laser_turned(yaw: float, mirrored: bool = False) -> Change:
    """Bearings that are off by `yaw`, and perhaps run the wrong way."""
    sign = -1 if mirrored else 1
    return _on(
        messages.LASER_SCAN,
        lambda s: {
            "angle_min": sign * s.angle_min + yaw,
            "angle_increment": sign * s.angle_increment,
        },
    )


def laser_rolled(share: float) -> Change:
    """An all-round scan that is listed from another beam than the sweep starts at."""

    def fields(scan: Any) -> dict[str, Any]:
        beams = round(share * len(scan.ranges))
        first = math.remainder(scan.angle_min - beams * scan.angle_increment, math.tau)
        return {"ranges": np.roll(scan.ranges, beams), "angle_min": first}

    return _on(messages.LASER_SCAN, fields)


def laser_body(bearing: float, width: float, distance: float) -> Change:
    """A flat panel of the robot in view."""
    noise = np.random.default_rng(0)

    def fields(scan: Any) -> dict[str, Any]:
        facing = np.cos(_bearings(scan) - bearing)
        panel = distance / facing.clip(0.1) + noise.normal(0, 0.004, len(facing))
        return {"ranges": np.where(facing > math.cos(width / 2), panel, scan.ranges).astype("f4")}

    return _on(messages.LASER_SCAN, fields)


def thinned(every: int) -> Change:
    """Only one scan in so many."""

    def change(held: list[Message]) -> list[Message]:
        rows = _scan_rows(held)
        missing = set(rows) - set(rows[::every])
        return [message for row, message in enumerate(held) if row not in missing]

    return change


def laser_narrowed(field: float) -> Change:
    """Nothing beyond so many radians round straight ahead."""
    return _on(
        messages.LASER_SCAN,
        lambda s: {
            "ranges": np.where(np.cos(_bearings(s)) > math.cos(field / 2), s.ranges, np.nan).astype(
                "f4"
            )
        },
    )


def laser_shortened(reach: float) -> Change:
    """Nothing beyond so many metres."""
    return _on(
        messages.LASER_SCAN,
        lambda s: {"ranges": np.where(s.ranges < reach, s.ranges, np.nan).astype("f4")},
    )


def laser_dropouts(share: float) -> Change:
    """Echoes that are missed at random, and reported as +inf."""
    noise = np.random.default_rng(0)
    return _on(
        messages.LASER_SCAN,
        lambda s: {
            "ranges": np.where(noise.random(len(s.ranges)) < share, np.inf, s.ranges).astype("f4")
        },
    )


def odometry(change: Steps, delay: float = 0.0) -> Change:
    """The topic integrated again from changed steps, and stamped later. TF's copy is taken out."""

    def fault(held: list[Message]) -> list[Message]:
        old = [m for m in held if m.type == messages.ODOMETRY]
        times = np.array([stamp_of(m.data) for m in old])
        poses = [m.data.pose.pose for m in old]
        yaws = np.unwrap([yaw_of(pose.orientation) for pose in poses])
        steps = np.diff([complex(pose.position.x, pose.position.y) for pose in poses])
        steps = steps * np.exp(-0.5j * (yaws[1:] + yaws[:-1]))
        steps, turns = change((times[1:] - times[0]) / np.ptp(times), steps, np.diff(yaws))
        yaws = np.r_[0.0, turns.cumsum()]
        places = np.r_[0.0, (steps * np.exp(0.5j * (yaws[1:] + yaws[:-1]))).cumsum()]
        frames = (old[0].data.header.frame_id, old[0].data.child_frame_id)
        new = [
            m._replace(
                arrival=m.arrival + max(delay, 0.0),
                data=builders.odometry(t + delay, (z.real, z.imag, yaw), frames=frames),
            )
            for m, t, z, yaw in zip(old, times.tolist(), places.tolist(), yaws.tolist())
        ]
        others = [m for m in held if m.type != messages.ODOMETRY and not _carries_odometry(m)]
        return sorted(others + new, key=lambda message: message.arrival)

    return fault


def _carries_odometry(message: Message) -> bool:
    links = message.data.transforms if message.type == messages.TRANSFORMS else ()
    return any("odom" in link.header.frame_id for link in links)


def odometry_scaled(
    distance: float = 1.0, turn: float = 1.0, drift: float = 0.0, delay: float = 0.0
) -> Change:
    """Wrong in the same way throughout."""
    return odometry(
        lambda _, steps, turns: (distance * steps, turn * turns + drift * steps.real), delay
    )


def odometry_at_times(start: float, length: float, factor: float) -> Change:
    """Frozen, or slipping, for a share of the recording."""

    def change(shares: Array, steps: Array, turns: Array) -> tuple[Array, Array]:
        factors = np.where((shares >= start) & (shares <= start + length), factor, 1.0)
        return factors * steps, factors * turns

    return odometry(change)


def imu(rate: Array, force: Array) -> Change:
    """Each vector multiplied by a matrix (3, 3)."""

    def times(matrix: Array, vector: Any) -> Any:
        return builders.vector(*(matrix @ (vector.x, vector.y, vector.z)).tolist())

    return _on(
        messages.IMU,
        lambda sample: {
            "angular_velocity": times(rate, sample.angular_velocity),
            "linear_acceleration": times(force, sample.linear_acceleration),
        },
    )


def _factor(rng: Generator, most: float = 3.0) -> float:
    return float(rng.uniform(1.2, most) ** rng.choice((-1, 1)))


def _axes(rng: Generator) -> Array:
    return np.eye(3)[rng.permutation(3)] * rng.choice((-1, 1), 3)


def _flip(rng: Generator) -> Array:
    return np.diag(np.roll((-1.0, 1.0, 1.0), rng.integers(3)))


_SAME = np.eye(3)
_UNITS = (1000.0, 100.0, 39.37, 3.281, 0.001)

RANDOM: dict[str, tuple[str, Callable[[Generator], Change]]] = {
    "laser: units": (
        messages.LASER_SCAN,
        lambda r: laser_units(r.choice(_UNITS), r.random() < 0.5),
    ),
    "laser: degrees": (messages.LASER_SCAN, lambda r: laser_degrees()),
    "laser: turned": (messages.ODOMETRY, lambda r: laser_turned(r.uniform(0.3, math.tau - 0.3))),
    "laser: mirrored": (
        messages.ODOMETRY,
        lambda r: laser_turned(r.integers(4) * math.pi / 2, True),
    ),
    "laser: first beam": (messages.LASER_SCAN, lambda r: laser_rolled(r.uniform(0.05, 0.95))),
    "laser: own body": (
        messages.LASER_SCAN,
        lambda r: laser_body(r.uniform(0.8, 5.5), r.uniform(0.1, 2.0), r.uniform(0.17, 0.35)),
    ),
    "laser: dropouts": (messages.LASER_SCAN, lambda r: laser_dropouts(r.uniform(0.05, 0.5))),
    "odometry: distance": (messages.ODOMETRY, lambda r: odometry_scaled(distance=_factor(r))),
    "odometry: turn": (messages.ODOMETRY, lambda r: odometry_scaled(turn=_factor(r))),
    "odometry: both": (messages.ODOMETRY, lambda r: odometry_scaled(*2 * [_factor(r, 10.0)])),
    "odometry: signs": (
        messages.ODOMETRY,
        lambda r: odometry_scaled(*r.choice([(-1, 1), (1, -1), (-1, -1)])),
    ),
    "odometry: drift": (messages.ODOMETRY, lambda r: odometry_scaled(drift=r.uniform(-0.6, 0.6))),
    "odometry: delay": (messages.ODOMETRY, lambda r: odometry_scaled(delay=r.uniform(0.1, 1.5))),
    "odometry: frozen": (
        messages.ODOMETRY,
        lambda r: odometry_at_times(
            *r.choice([(0, 1), (r.uniform(0, 0.7), r.uniform(0.05, 0.3))]), 0.0
        ),
    ),
    "odometry: slipping": (
        messages.ODOMETRY,
        lambda r: odometry_at_times(r.uniform(0, 0.7), r.uniform(0.05, 0.3), r.uniform(1.5, 4)),
    ),
    "IMU: axes": (messages.IMU, lambda r: imu(*2 * [_axes(r)])),
    "IMU: gyroscope's axes": (messages.IMU, lambda r: imu(_axes(r), _SAME)),
    "IMU: accelerometer's axes": (messages.IMU, lambda r: imu(_SAME, _axes(r))),
    "IMU: one sign": (messages.IMU, lambda r: imu(*r.permutation([_flip(r), _SAME]))),
    "IMU: scales": (
        messages.IMU,
        lambda r: imu(
            r.choice((57.3, 1 / 57.3, _factor(r))) * _SAME,
            r.choice((1, 1 / 9.81, _factor(r))) * _SAME,
        ),
    ),
}
"""For each kind of fault: the type of message that it needs, and how to draw one."""


def halves(front: str = "/front", rear: str = "/rear") -> Change:
    """An all-round laser that sweeps in reverse, as two with their own frames and stamps."""

    def split(message: Message) -> Iterator[Message]:
        scan, middle = message.data, len(message.data.ranges) // 2
        for topic, first, ranges in (
            (front, 0, scan.ranges[:middle]),
            (rear, middle, scan.ranges[middle:]),
        ):
            stamp = stamp_of(scan) - first * abs(scan.time_increment)
            header = builders.header(stamp, "rear" if first else "front")
            angle_min = scan.angle_min + first * scan.angle_increment - math.pi * bool(first)
            half = replace(scan, header=header, ranges=ranges, angle_min=angle_min)
            yield message._replace(topic=topic, data=half)

    def change(held: list[Message]) -> list[Message]:
        frame = next(m.data.header.frame_id for m in held if m.type == messages.LASER_SCAN)
        links = [
            builders.transform(0.0, frame, name, (0.0, 0.0, 0.0), builders.yaw_quaternion(yaw))
            for name, yaw in (("front", 0.0), ("rear", math.pi))
        ]
        mounts = builders.build(messages.TRANSFORMS, links)
        parts = (split(m) if m.type == messages.LASER_SCAN else [m] for m in held)
        first = Message("/tf_static", messages.TRANSFORMS, held[0].arrival, mounts)
        return [first, *(message for part in parts for message in part)]

    return change
