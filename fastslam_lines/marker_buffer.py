"""Gathers the markers seen between two updates of the filter."""

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fastslam_lines.landmarks import MARKER
from fastslam_lines.parameters import MarkerParameters
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import compose
from sweep_core.measurements import Picture

if TYPE_CHECKING:
    from fastslam_lines.aruco import Detection

_INTERVAL = 0.15  # seconds; pictures closer than this err alike, and only cost time
_OLDEST = 2.0  # seconds from a picture to the update that uses it
_MOST_WAITING = 200
_GATE, _DRIFT = 1.0, 0.12  # metres, and for each metre driven since a marker was last seen
_RESUMED = 10.0  # metres that are taken to have been driven since a map was saved


class MarkerBuffer:
    """Looks at pictures as they come, and gives each marker a column in the maps."""

    def __init__(self) -> None:
        self.ids: list[int] = []
        """The id in each column. Markers that were printed alike have a column each."""
        self._last_seen: list[tuple[float, float, float]] = []  # x, y and odometer, by column
        self.newest: tuple[float, list[Detection]] = (-math.inf, [])
        """The time of the last picture that was looked at, and what it showed."""
        self._waiting: deque[tuple[float, Pose | None, Detection]] = deque(maxlen=_MOST_WAITING)

    def look_at(self, picture: Picture, parameters: MarkerParameters) -> None:
        """Keep the markers in `picture` for the next update."""
        if abs(picture.time - self.newest[0]) < _INTERVAL:
            return
        from fastslam_lines.aruco import MarkerDetector  # OpenCV loads only for a camera

        self.newest = (picture.time, MarkerDetector(parameters).detect(picture))
        self._waiting += [(picture.time, picture.odometry, found) for found in self.newest[1]]

    def forget(self) -> None:
        """Drop the markers that wait."""
        self._waiting.clear()

    def adopt(self, ids: list[int], markers: Array) -> None:
        """Take up a saved map's columns: their ids, and their `MARKER` records."""
        self.ids = ids
        self._last_seen = [(x, y, -_RESUMED) for x, y in markers[["x", "y"]].tolist()]

    def take(
        self, now: float, base_at: Callable[[float, Pose | None], Pose], pose: Pose, odometer: float
    ) -> tuple[Array, Array]:
        """The waiting markers (n,) as `MARKER`, and their columns (n,).

        `base_at` turns a picture's time and odometry into its base pose in the present base frame,
        which is at about `pose` in the map.
        """
        records, columns = [], []
        for time, odometry, detection in self._waiting:
            if abs(now - time) <= _OLDEST:
                records.append(detection.as_record(base_at(time, odometry)))
                x, y, _ = compose(pose, np.array((*records[-1][:2], 0.0))).tolist()
                columns.append(self.column(detection.id, x, y, odometer))
        self.forget()
        return np.array(records, dtype=MARKER), np.array(columns, dtype=np.int64)

    def column(self, marker_id: int, x: float, y: float, odometer: float) -> int:
        """That of the nearest marker with this id which drift could have put here; or a new one."""
        alike = [
            (distance, column)
            for column, (other, (*place, seen)) in enumerate(zip(self.ids, self._last_seen))
            if other == marker_id
            and (distance := math.dist(place, (x, y))) < _GATE + _DRIFT * (odometer - seen)
        ]
        if not alike:
            self.ids.append(marker_id)
            self._last_seen.append((x, y, odometer))
            return len(self.ids) - 1
        column = min(alike)[1]
        self._last_seen[column] = (x, y, odometer)
        return column
