"""The scans that an occupancy grid is drawn from, and redrawn from when their poses change."""

import math
from collections.abc import Iterator

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.mapping.painter import Drawing, KeptScan, Painter

# A scan is kept after this much motion or time...
_STEP, _TURN, _PAUSE = 0.12, 0.15, 1.0
# ...and each spot and heading holds only its newest few, so memory follows area, not time.
_SPOT_SIDE, _SPOT_TURN, _HEADINGS, _SCANS_PER_SPOT = 0.5, math.tau / 6, 6, 4
_BOTH = 2  # times as many, where two maps are joined

ArchivedScan = tuple[Pose, Array, Array, Array]
"""The pose, sensor, points and hit flags of a kept scan, as they were given to `add`."""


class ScanArchive:
    """Keeps enough scans to draw the map, each under a whole-number key of the caller's."""

    def __init__(self, resolution: float) -> None:
        self._scans: list[KeptScan] = []
        self._poses = np.empty((0, 3))
        self._spots: dict[tuple[int, int, int], list[int]] = {}
        self._last = (math.inf, 0.0, 0.0, 0.0)
        self._painter = Painter(resolution)

    def wants(self, time: float, pose: Pose) -> bool:
        """Whether a scan taken now would add to the map."""
        x, y, yaw = pose.tolist()
        last_time, last_x, last_y, last_yaw = self._last
        return (
            abs(time - last_time) >= _PAUSE
            or math.hypot(x - last_x, y - last_y) >= _STEP
            or abs(math.remainder(yaw - last_yaw, math.tau)) >= _TURN
        )

    def add(
        self,
        key: int,
        time: float,
        pose: Pose,
        sensor: Array,
        points: Array,
        hit: Array,
        lasers: int = 1,
    ) -> None:
        """Keep beams from `sensor` to `points` (n, 2), both given in the frame of `pose`.

        A spot holds as many scans again for each of the robot's `lasers`.
        """
        x, y, yaw = pose.tolist()
        self._last = (time, x, y, yaw)
        scan = KeptScan(key, sensor[:2].copy(), points.astype(np.float32), hit.copy(), time)
        slots = self._spots.setdefault(_spot(x, y, yaw), [])
        if len(slots) >= _SCANS_PER_SPOT * lasers:
            slot = slots.pop(0)
            self._scans[slot] = scan
        else:
            slot = len(self._scans)
            self._scans.append(scan)
            if slot == len(self._poses):
                self._poses = np.vstack([self._poses, np.empty((slot + 64, 3))])
        self._poses[slot] = pose
        slots.append(slot)

    def take(self, other: "ScanArchive", poses: Array, first_key: int) -> None:
        """Add all of another's scans, with their keys counted from `first_key`.

        `poses` (n, 3) are by those new keys.
        """
        for scan in sorted(other._scans, key=lambda scan: scan.key):
            key = first_key + scan.key
            self.add(key, scan.time, poses[key], scan.sensor, scan.points, scan.hit, _BOTH)

    @property
    def keys(self) -> Array:
        """(n,) the key of each kept scan, in no particular order."""
        return np.array([scan.key for scan in self._scans], dtype=np.int64)

    @property
    def poses(self) -> Array:
        """(n, 3) a copy of their poses, in the order of `keys`."""
        return self._poses[: len(self._scans)].copy()

    def move(self, poses: Array) -> None:
        """Give the kept scans new poses (n, 3), in the order of `keys`."""
        self._poses[: len(self._scans)] = poses
        self._spots = {}
        rows = poses.tolist()
        for slot in np.argsort(self.keys, kind="stable").tolist():
            self._spots.setdefault(_spot(*rows[slot]), []).append(slot)

    def scans(self) -> Iterator[ArchivedScan]:
        """Each kept scan."""
        for scan, pose in zip(self._scans, self.poses):
            yield pose, scan.sensor, scan.points.astype(float), scan.hit

    def drawing(self, poses: Array | None = None) -> Drawing:
        """A function for any thread that draws the scans kept so far, at `poses` if given."""
        return Drawing(
            self._painter, list(self._scans), self.poses if poses is None else poses.copy()
        )

    def state(self) -> dict[str, Array]:
        """The archive as arrays, under names that start with `archive_`."""
        scans = self._scans
        return {
            "archive_keys": self.keys,
            "archive_poses": self.poses,
            "archive_sensors": np.array([scan.sensor for scan in scans]).reshape(-1, 2),
            "archive_sizes": np.array([len(scan.hit) for scan in scans], dtype=np.int64),
            "archive_points": np.vstack([np.empty((0, 2), np.float32), *(s.points for s in scans)]),
            "archive_hit": np.hstack([np.empty(0, bool), *(scan.hit for scan in scans)]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Take the content that `state` gave."""
        ends = np.cumsum(state["archive_sizes"])
        points = np.split(state["archive_points"], ends[:-1])
        hits = np.split(state["archive_hit"], ends[:-1])
        keys, sensors = state["archive_keys"].tolist(), state["archive_sensors"]
        self._scans = [KeptScan(*fields) for fields in zip(keys, sensors, points, hits)]
        self._poses = np.empty((len(keys), 3))
        self.move(state["archive_poses"])


def _spot(x: float, y: float, yaw: float) -> tuple[int, int, int]:
    return round(x / _SPOT_SIDE), round(y / _SPOT_SIDE), round(yaw / _SPOT_TURN) % _HEADINGS
