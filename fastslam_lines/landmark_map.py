"""The landmarks that have left the filter, and the map as the application shows and stores it."""

import numpy as np

from fastslam_lines.landmarks import MARKER, WALL
from fastslam_lines.markers import move_marker
from sweep_core.anchors import Viewpoints, anchor
from sweep_core.arrays import Array
from sweep_core.backend import State
from sweep_core.geometry import inverse
from sweep_core.mapping.walls import AnchoredWalls, Walls
from sweep_core.maps import Marker, Segment

# The fields of the records, by their keys in a saved state.
_WALL_KEYS = {
    "wall_x": "x", "wall_y": "y", "wall_cos": "cos", "wall_sin": "sin",
    "wall_offset_variance": "offset_variance", "wall_angle_variance": "angle_variance",
    "wall_low": "low", "wall_high": "high",
    "wall_low_variance": "low_variance", "wall_high_variance": "high_variance",
    "wall_evidence": "evidence", "wall_confirmed": "confirmed",
}  # fmt: skip
_MARKER_KEYS = {
    "marker_x": "x", "marker_y": "y", "marker_xx": "xx", "marker_xy": "xy", "marker_yy": "yy",
    "marker_confirmed": "confirmed",
}  # fmt: skip


class AnchoredLandmarks:
    """One particle's old landmarks, each kept relative to a pose that it was seen from."""

    def __init__(self) -> None:
        self.walls = AnchoredWalls()
        self._markers: dict[int, tuple[int, Array]] = {}  # by column: a pose's number, a record

    def copy(self) -> "AnchoredLandmarks":
        """One that can be added to, leaving this as it is."""
        other = AnchoredLandmarks()
        other.walls, other._markers = self.walls.copy(), dict(self._markers)
        return other

    def add(self, walls: Array, markers: Array, seen_from: Viewpoints, before: float) -> None:
        """Take those records, in the frame of `seen_from`, last seen `before` a reading."""
        walls = walls[walls["seen"] < before]
        self.walls.add(as_walls(walls), seen_from, walls["born"].astype(np.int64))
        leaving = (markers["seen"] < before) & (markers["confirmed"] > 0)
        for column in np.flatnonzero(leaving).tolist() if len(seen_from.poses) else ():
            marker = markers[column : column + 1].copy()
            if column in self._markers and _size(self._markers[column][1]) < _size(marker):
                continue
            position = np.column_stack([marker["x"], marker["y"]])
            number = anchor(position, seen_from, int(marker["born"][0]))[0][0]
            move_marker(marker[0], inverse(seen_from.poses[seen_from.numbers == number][0]))
            self._markers[column] = (number, marker)

    def markers(self, poses: Array, others: Array) -> Array:
        """Records in the map frame by column: the `others`, and these where those have none."""
        markers = others.copy()
        for column, (number, marker) in self._markers.items():
            if not markers[column]["confirmed"]:
                markers[column] = marker[0]
                move_marker(markers[column], poses[number])
        return markers


def _size(marker: Array) -> float:
    return float(marker["xx"][0] + marker["yy"][0])


def as_walls(records: Array) -> Walls:
    """`WALL` records by their ends."""
    pivots = np.column_stack([records["x"], records["y"]])
    tangents = np.column_stack([-records["sin"], records["cos"]])
    places = np.column_stack([records["low"], records["high"]])
    turning = places[:, :, None] * places[:, None] * records["angle_variance"][:, None, None]
    return Walls(
        pivots[:, None] + places[..., None] * tangents[:, None],
        records["offset_variance"][:, None, None] + turning,
        np.column_stack([records["low_variance"], records["high_variance"]]),
    )


def as_segments(walls: Walls) -> list[Segment]:
    """With the free side on the left from `start` to `end`."""
    covariances, seen = walls.end_covariances(), np.isfinite(walls.along).tolist()
    return [
        Segment(start, end, covariance, {"start_seen": start_seen, "end_seen": end_seen})
        for (start, end), covariance, (start_seen, end_seen) in zip(walls.ends, covariances, seen)
    ]


def as_markers(markers: Array, ids: list[int]) -> list[Marker]:
    """`MARKER` records with the id of each, in order of id."""
    found = [
        Marker(marker_id, np.array([x, y]), np.array([[xx, xy], [xy, yy]]))
        for marker_id, (x, y, xx, xy, yy, confirmed, *_) in zip(ids, markers.tolist())
        if confirmed
    ]
    return sorted(found, key=lambda marker: marker.id)


def records_state(walls: Array, markers: Array) -> State:
    """Records as plain arrays."""
    columns = {key: walls[field].copy() for key, field in _WALL_KEYS.items()}
    return columns | {key: markers[field].copy() for key, field in _MARKER_KEYS.items()}


def restore_records(state: State) -> tuple[Array, Array]:
    """Undoes `records_state`."""
    walls, markers = np.zeros(len(state["wall_x"]), WALL), np.zeros(len(state["marker_x"]), MARKER)
    for records, keys in ((walls, _WALL_KEYS), (markers, _MARKER_KEYS)):
        for key, field in keys.items():
            records[field] = state[key]
    return walls, markers
