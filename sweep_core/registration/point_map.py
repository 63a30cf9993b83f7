"""Clouds averaged into one, in a spatial hash for nearest-neighbour search."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, inlined, kernel
from sweep_core.registration.normals import transform_cloud

BUCKET = 0.3
"""Metres along a bucket's side; also the farthest that a neighbour is sought."""

_BUCKETS_PER_METRE = 1 / BUCKET
_MERGED = 0.07  # points this close, and facing the same way, become one
_TABLE = 128  # buckets along a side; the table wraps round, so any extent fits
_ORIGIN, _NO_CLOUD = np.zeros(3), np.empty((0, 4))
_SAME_FACE = 0.7  # least cosine between normals of one surface


class PointMap:
    """Points with normals, a few centimetres apart."""

    def __init__(self, cloud: Array = _NO_CLOUD, room: int = 0) -> None:
        """`cloud` (n, 4) may be many clouds stacked. It has `room` for so many points at first."""
        self._size = 0
        self._points = np.empty((room, 6))  # a cloud's columns, then points and normals summed
        self._links = np.empty(room, dtype=np.int32)  # the next point in the same bucket
        self._heads = np.full((_TABLE, _TABLE), -1, dtype=np.int32)
        if len(cloud):
            self.add(cloud)

    @property
    def points(self) -> Array:
        """(n, 4) the points, as a cloud."""
        return self._points[: self._size, :4]

    @property
    def index(self) -> tuple[Array, Array, Array]:
        """The first three arguments of `point_to_line_icp`, for calling it from a kernel."""
        return self._points, self._heads, self._links

    def add(self, cloud: Array, pose: Pose = _ORIGIN) -> None:
        """Average in more points, given in the frame of `pose`."""
        if self._size + len(cloud) > len(self._links):
            more = self._size + len(cloud)
            self._points = np.concatenate([self._points, np.empty((more, 6))])
            self._links = np.concatenate([self._links, np.empty(more, dtype=np.int32)])
        self._size = _gather(self._points, self._heads, self._links, self._size, cloud, pose)


@inlined
def nearest_point(
    points: Array,
    heads: Array,
    links: Array,
    x: float,
    y: float,
    nx: float,
    ny: float,
    reach: float,
) -> int:
    """The nearest point within `reach` that does not face another way; -1 if there is none."""
    best, nearest = reach * reach, -1
    for row in range(
        math.floor((y - reach) * _BUCKETS_PER_METRE),
        math.floor((y + reach) * _BUCKETS_PER_METRE) + 1,
    ):
        for column in range(
            math.floor((x - reach) * _BUCKETS_PER_METRE),
            math.floor((x + reach) * _BUCKETS_PER_METRE) + 1,
        ):
            j = heads[row & (_TABLE - 1), column & (_TABLE - 1)]
            while j >= 0:
                k = np.uint32(j)  # an unsigned index spares a test for a negative one
                squared = (points[k, 0] - x) ** 2 + (points[k, 1] - y) ** 2
                facing = points[k, 2] * nx + points[k, 3] * ny
                if (squared < best) & ((facing > _SAME_FACE) | (facing == 0.0)):
                    best, nearest = squared, j
                j = links[k]
    return nearest


@kernel
def _gather(points: Array, heads: Array, links: Array, size: int, cloud: Array, pose: Pose) -> int:
    cloud = transform_cloud(pose, cloud)
    for i in range(len(cloud)):
        x, y, nx, ny = cloud[i, 0], cloud[i, 1], cloud[i, 2], cloud[i, 3]
        j = nearest_point(points, heads, links, x, y, nx, ny, _MERGED)
        if j < 0:
            j, size = size, size + 1
            row, column = (
                math.floor(y * _BUCKETS_PER_METRE) & (_TABLE - 1),
                math.floor(x * _BUCKETS_PER_METRE) & (_TABLE - 1),
            )
            links[j], heads[row, column] = heads[row, column], j
            for column in range(6):
                points[j, column] = 0.0
        points[j, 4] += 1
        points[j, 0] += (x - points[j, 0]) / points[j, 4]
        points[j, 1] += (y - points[j, 1]) / points[j, 4]
        if nx != 0.0 or ny != 0.0:
            nx, ny = points[j, 5] * points[j, 2] + nx, points[j, 5] * points[j, 3] + ny
            points[j, 5] = math.sqrt(nx * nx + ny * ny)
            points[j, 2], points[j, 3] = nx / points[j, 5], ny / points[j, 5]
    return size
