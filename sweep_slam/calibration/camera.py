"""Checks the printed markers' dictionary and size, and which way the camera looks.

A marker stays where it is, so its observations must move just as the camera does, the other way.
"""

import math
from collections import Counter, deque
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.backend import Backend
from sweep_core.measurements import Picture
from sweep_slam.calibration.data import SHIFT_NOISE, CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis, listed
from sweep_slam.calibration.proportion import proportion

if TYPE_CHECKING:
    from fastslam_lines.parameters import MarkerParameters

# The smaller dictionaries of a family are the first markers of its largest.
_FAMILIES = (
    "DICT_4X4_1000", "DICT_5X5_1000", "DICT_6X6_1000", "DICT_7X7_1000", "DICT_ARUCO_ORIGINAL",
    "DICT_APRILTAG_36h11", "DICT_APRILTAG_36h10", "DICT_APRILTAG_25h9", "DICT_APRILTAG_16h5",
)  # fmt: skip
_SEARCH_WAITS = (0.3, 2.0, 15.0)  # seconds: after a find, at first, and at most
_CONFIRMATIONS = 4  # pictures that show one id
_MOST_OBSERVATIONS = 3000
_LONGEST_GAP, _FEWEST_VIEWS, _BASELINE = 1.0, 5, 0.35  # seconds, pictures and metres of a track
_SIZE_TOLERANCE, _OWN_SIZE_TOLERANCE, _ANGLE_TOLERANCE = 0.06, 0.15, 0.08
_MOST_MISFIT = 0.04  # share of the camera's motion, squared, that a track may leave unexplained
_UPRIGHT = np.array((0.0, -1.0, 0.0))  # in the optical frame


class _Track(NamedTuple):
    """One pass by a marker."""

    id: int
    cameras: Array
    headings: Array
    """(n,) complex: the camera's place, and the base's heading."""
    rays: Array
    """(n, 3) from the camera to the marker, in the base's axes."""


class CameraCheck:
    """Give it the pictures. It is idle unless the back end looks for markers."""

    def __init__(self) -> None:
        self._markers: MarkerParameters | None = None
        self._mount = np.eye(4)
        self.forget()

    def forget(self) -> None:
        """Drop the evidence."""
        self._seen: deque[tuple[int, float, Any, Any]] = deque(maxlen=_MOST_OBSERVATIONS)
        self._others: Counter[tuple[str, int]] = Counter()
        self._searches, self._search_at = 0, -math.inf

    def look(self, picture: Picture, backend: Backend[Any, Any]) -> None:
        """Take what the back end found in a picture. While that is nothing, try other families."""
        from fastslam_lines.backend import FastSlam

        if not isinstance(backend, FastSlam) or backend.parameters.landmarks == "lines":
            return
        self._markers, self._mount = backend.parameters.markers, picture.mount
        found = backend.front_end.markers_in(picture)
        self._seen += [(marker.id, picture.time, picture.odometry, marker) for marker in found]
        if not found and len(self._seen) < 3 * _CONFIRMATIONS and picture.time >= self._search_at:
            from fastslam_lines.aruco import ids_in

            others = [(name, id) for name in _FAMILIES for id in ids_in(picture.pixels, name)]
            self._others.update(others)
            self._searches += 1
            soon, first, most = _SEARCH_WAITS
            wait = (
                soon if others and self._searches < 60 else min(first + 0.3 * self._searches, most)
            )
            self._search_at = picture.time + wait

    def check(self, data: CalibrationData) -> Diagnosis | None:
        """The dictionary first, then the camera's orientation, then the sizes."""
        if self._markers is None:
            return None
        if diagnosis := self._other_dictionary():
            return diagnosis
        tracks = self._tracks(data)
        if len(tracks) < (2 if data.enough < 10 else 4):
            return None
        return self._turned_camera(tracks, data) or _other_sizes(tracks, self._markers)

    def _other_dictionary(self) -> Diagnosis | None:
        counts: Counter[str] = Counter()
        for (name, _), pictures in self._others.items():
            counts[name] += pictures if pictures >= _CONFIRMATIONS else 0
        name = max(_FAMILIES, key=counts.__getitem__)
        if counts[name] <= len(self._seen):
            return None
        most = max(id for family, id in self._others if family == name)
        size = next((size for size in (50, 100, 250) if most < size), 1000)
        printed = name.replace("1000", str(size)) + ", or a larger one" * (
            "1000" in name and size < 1000
        )
        cause = f"The markers are from the dictionary {printed}."
        return Diagnosis("marker dictionary", cause, {"fastslam.markers.dictionary": name})

    def _tracks(self, data: CalibrationData) -> list[_Track]:
        """The camera is placed by odometry where there is any: wrong markers mislead the filter."""
        reference, rows = data.reference, sorted(self._seen, key=lambda row: row[:2])
        if not rows:
            return []
        ids, times, odometry, found = zip(*rows)
        if all(pose is not None for pose in odometry):
            poses, claimed = (
                np.array(odometry),
                reference.odometry.shifts(reference.starts, reference.ends),
            )
            scale = proportion(reference.shifts, claimed, SHIFT_NOISE)
            places = poses[:, :2] @ (1, 1j) * (abs(scale.ratio) if scale.holds(10) else 1.0)
            headings = np.exp(1j * poses[:, 2])
        else:
            places = np.interp(
                times, reference.times, reference.poses[:, :2] @ (1, 1j), np.nan, np.nan
            )
            headings = np.exp(
                1j * np.interp(times, reference.times, np.unwrap(reference.poses[:, 2]))
            )
        cameras = places + headings * complex(*self._mount[:2, 3])
        rays = np.array(
            [
                (m.range * math.cos(m.bearing), m.range * math.sin(m.bearing), m.height)
                for m in found
            ]
        )
        breaks = np.flatnonzero((np.diff(ids) != 0) | (np.diff(times) > _LONGEST_GAP)) + 1
        return [
            _Track(ids[part[0]], cameras[part], headings[part], rays[part])
            for part in np.split(np.arange(len(ids)), breaks)
            if len(part) >= _FEWEST_VIEWS and abs(cameras[part[-1]] - cameras[part[0]]) > _BASELINE
        ]

    def _turned_camera(self, tracks: list[_Track], data: CalibrationData) -> Diagnosis | None:
        """Driving straight does not show a roll, so the camera is upright unless turns say not."""
        axes = self._mount[:3, :3]
        ups = [
            np.array((0.0, 0.0, 1.0)),
            axes @ _UPRIGHT,
            *(axes @ up for up in (-_UPRIGHT, (1, 0, 0), (-1, 0, 0))),
        ]
        turns = [_levelled(tracks, _turn_to_z(up)) for up in ups]
        misfits = np.array([[_fit(track, turn)[1] for track in tracks] for turn in turns])
        totals = np.minimum(misfits, 0.5).mean(axis=1)
        chosen = int(np.flatnonzero(totals <= 2 * totals.min() + 0.002)[0])
        if np.median(misfits[chosen]) > _MOST_MISFIT:
            return None
        gains = np.array([_fit(track, turns[chosen])[0] for track in tracks])
        mean = np.mean(gains / np.abs(gains))
        yaw = float(np.angle(mean)) if abs(mean) > 0.98 else 0.0
        change = Rotation.from_rotvec((0, 0, yaw)) * Rotation.from_matrix(turns[chosen])
        if change.magnitude() < _ANGLE_TOLERANCE:
            return None
        total = change * Rotation.from_euler("xyz", data.parameters.camera.rotation_offset)
        square = total.as_matrix().round()
        if np.abs(total.as_matrix() - square).max() < _ANGLE_TOLERANCE:
            total = Rotation.from_matrix(square)
        degrees = math.degrees(total.magnitude())
        cause = f"By its markers, the camera is turned {degrees:.0f}° from its transform."
        return Diagnosis(
            "camera mount", cause, {"camera.rotation_offset": _angles(total.as_matrix())}
        )


def _angles(turn: Array) -> tuple[float, ...]:
    """Roll, pitch and yaw. At a pitch of 90° the roll is 0."""
    level = math.hypot(turn[0, 0], turn[1, 0])
    roll, yaw = math.atan2(turn[2, 1], turn[2, 2]), math.atan2(turn[1, 0], turn[0, 0])
    if level < 1e-6:
        roll, yaw = 0.0, math.atan2(-turn[0, 1], turn[1, 1])
    return tuple(round(angle, 4) + 0.0 for angle in (roll, math.atan2(-turn[2, 0], level), yaw))


def _turn_to_z(up: Array) -> Array:
    axis = np.cross(up, (0.0, 0.0, 1.0))
    size = float(np.linalg.norm(axis))
    axis = axis / size if size > 1e-6 else np.array((1.0, 0.0, 0.0))
    return Rotation.from_rotvec(axis * math.atan2(size, up[2])).as_matrix()


def _levelled(tracks: list[_Track], turn: Array) -> Array:
    """`turn` (3, 3), pitched so that markers keep their height as the camera nears them."""
    moves = np.vstack([track.rays - track.rays.mean(axis=0) for track in tracks]) @ turn.T
    along = np.linalg.svd(moves, full_matrices=False)[2][0]
    if not _ANGLE_TOLERANCE < abs(along[2]) < 0.7:
        return turn
    return _turn_to_z(np.array((0.0, 0.0, 1.0)) - along[2] * along) @ turn


def _fit(track: _Track, turn: Array) -> tuple[complex, float]:
    """The factor that makes a track's rays meet in a point, and the share left unexplained."""
    rays = track.headings * (track.rays @ turn.T @ (1, 1j, 0))
    rays, moved = rays - rays.mean(), track.cameras.mean() - track.cameras
    gain = np.vdot(rays, moved) / (np.vdot(rays, rays) + 1e-12)
    return complex(gain) or 1e-9, float(
        np.sum(np.abs(moved - gain * rays) ** 2) / np.vdot(moved, moved).real
    )


def _other_sizes(tracks: list[_Track], used: "MarkerParameters") -> Diagnosis | None:
    """A size for most markers, and their own for those that clearly differ from it."""
    by_id: dict[int, list[float]] = {}
    for track in tracks:
        gain, misfit = _fit(track, np.eye(3))
        if misfit < _MOST_MISFIT and abs(np.angle(gain)) < 2 * _ANGLE_TOLERANCE:
            by_id.setdefault(track.id, []).append(abs(gain) * used.size_of(track.id))
    if 2 * sum(map(len, by_id.values())) < len(tracks):
        return None
    measured = {id: float(np.median(sizes)) for id, sizes in by_id.items()}
    own = dict(zip(used.sizes[::2], used.sizes[1::2]))
    common = sorted(size for id, size in measured.items() if id not in own) or [used.size]
    middle = common[len(common) // 2]
    size = float(np.mean([s for s in common if abs(math.log(s / middle)) < _SIZE_TOLERANCE]))
    size = round(size, 3) if abs(math.log(size / used.size)) > _SIZE_TOLERANCE else used.size
    for id, value in measured.items():
        if abs(math.log(value / own.get(id, size))) > _OWN_SIZE_TOLERANCE:
            own[id] = round(value, 3)
    sizes = tuple(float(number) for pair in sorted(own.items()) for number in pair)
    if size == used.size and own == dict(zip(used.sizes[::2], used.sizes[1::2])):
        return None
    but = f", but for ids {listed([f'{id:.0f}' for id in sorted(own)])}" if own else ""
    values = {"fastslam.markers.size": size, "fastslam.markers.sizes": sizes}
    return Diagnosis("marker size", f"The markers are {size:g} m wide{but}.", values)
