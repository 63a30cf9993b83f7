"""Gathers the markers seen between two updates of the filter."""

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fastslam_lines.landmarks import MARKER
from fastslam_lines.parameters import MarkerParameters
from sweep_core.arrays import Array, Pose
from sweep_core.measurements import Picture

if TYPE_CHECKING:
    from fastslam_lines.aruco import Detection, MarkerDetector

_INTERVAL = 0.15  # seconds; pictures closer than this err alike, and only cost time
_OLDEST = 2.0  # seconds from a picture to the update that uses it
_MOST_WAITING = 200


class MarkerBuffer:
    """Looks at pictures as they come, and gives each marker id a column in the maps."""

    def __init__(self, parameters: MarkerParameters) -> None:
        self.ids: list[int] = []
        """The id in each column."""
        self._parameters = parameters
        self._detector: MarkerDetector | None = None
        self._waiting: deque[tuple[float, Pose | None, Detection]] = deque(maxlen=_MOST_WAITING)
        self._looked = -math.inf

    def look_at(self, picture: Picture) -> None:
        """Keep the markers in `picture` for the next update."""
        if abs(picture.time - self._looked) < _INTERVAL:
            return
        if self._detector is None:
            from fastslam_lines.aruco import MarkerDetector  # OpenCV loads only for a camera

            self._detector = MarkerDetector(self._parameters)
        self._looked = picture.time
        self._waiting += [
            (picture.time, picture.odometry, found) for found in self._detector.detect(picture)
        ]

    def forget(self) -> None:
        """Drop the markers that wait."""
        self._waiting.clear()

    def take(
        self, now: float, base_at: Callable[[float, Pose | None], Pose]
    ) -> tuple[Array, Array]:
        """The waiting markers (n,) as `MARKER`, and their columns (n,).

        `base_at` turns a picture's time and odometry into its base pose in the present base frame.
        """
        records, columns = [], []
        for time, odometry, detection in self._waiting:
            if abs(now - time) <= _OLDEST:
                if detection.id not in self.ids:
                    self.ids.append(detection.id)
                records.append(detection.as_record(base_at(time, odometry)))
                columns.append(self.ids.index(detection.id))
        self.forget()
        return np.array(records, dtype=MARKER), np.array(columns, dtype=np.int64)
