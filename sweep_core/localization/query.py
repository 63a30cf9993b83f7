"""The last few metres of travel, as one shape to look for in the map."""

from collections.abc import Sequence

import numpy as np

from sweep_core.geometry import between
from sweep_core.localization.recent_scans import PlacedScan
from sweep_core.registration.normals import transform_cloud
from sweep_core.registration.visibility import sees_past

_PIECE = 0.1  # metres of surface that count as one piece of evidence, however often it was seen
_MOST_VIEWS = 6


class Query:
    """A few views along the recent path, which end in the present one."""

    def __init__(self, views: Sequence[PlacedScan], newest: PlacedScan, length: float) -> None:
        """Keeps to the last `length` metres of `views`."""
        recent = [v for v in views if newest.travel - v.travel <= length and v is not newest]
        spaced = np.linspace(len(recent), 0, min(len(recent) + 1, _MOST_VIEWS)).round().astype(int)
        self.views = [[*recent, newest][index] for index in spaced]
        """Newest first."""
        self.end = newest.pose
        self.length = newest.travel - self.views[-1].travel
        placed = [transform_cloud(between(self.end, v.pose), v.cloud) for v in self.views]
        stacked, owners = np.vstack(placed), np.repeat(range(len(placed)), list(map(len, placed)))
        squares = np.floor(stacked[:, :2] / _PIECE) @ [1, 1e6]
        first = np.zeros(len(stacked), dtype=bool)
        first[np.unique(squares, return_index=True)[1]] = True
        for view in self.views:  # what one view saw and another saw past has walked away
            seen = transform_cloud(between(view.pose, self.end), stacked)
            first &= ~sees_past(view.cloud, view.sensor, seen)
        self.cloud = stacked[first]
        """(n, 4) one point for each piece of surface, in the frame of `end`."""
        self.pieces = [view.cloud[first[owners == k]] for k, view in enumerate(self.views)]
        """The same points, with the view that they came from and in its frame."""
