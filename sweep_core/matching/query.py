"""The last few metres of a laser's travel, as one shape to look for in a map."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.loop_closure.keyframes import Keyframes
from sweep_core.registration.normals import transform_cloud
from sweep_core.registration.visibility import sees_past

LONG_QUERY, SHORT_QUERY = 12.0, 3.0
"""Metres. The long one tells more places apart; the short one fits a robot that just drove in."""

_LONGEST_STEP = 2.5  # metres; keyframes that are numbered in turn but further apart are no path
_MOST_KEYFRAMES = 64
_PIECE = 0.1  # metres of surface that count as one piece of evidence, however often it was seen
_MOST_VIEWS = 6


class PlacedScan(NamedTuple):
    """A scan in a frame that drifts."""

    pose: Pose
    cloud: Array
    """(n, 4) in the base frame, de-skewed."""
    sensor: Array
    """(3,) in the base frame."""
    travel: float = 0.0
    """Metres driven so far."""
    process_noise: Array | float = 0.0
    """(3, 3) the covariance of the step from the scan before, in the base frame."""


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

    @staticmethod
    def up_to(keyframes: Keyframes, node: int, length: float) -> "Query":
        """The query of the `length` metres of keyframes that end at `node`."""
        poses, sensor = keyframes.graph.poses, np.r_[keyframes.sensor, 0.0]
        views, travel = [], 0.0
        for number in range(node, max(node - _MOST_KEYFRAMES, -1), -1):
            step = math.dist(poses[number, :2], poses[min(number + 1, node), :2])
            if step > _LONGEST_STEP:
                break
            travel -= step
            views.append(PlacedScan(poses[number], keyframes.clouds[number], sensor, travel))
        return Query(views[::-1], views[0], length)
