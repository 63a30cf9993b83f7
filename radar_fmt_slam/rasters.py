"""Draws the keyframes as an occupancy grid and as a mosaic of echo strength."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from radar_fmt_slam.echoes import unit_vectors
from radar_fmt_slam.keyframes import Keyframe
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.pictures import SIDE, beam_origins
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between_each, transform_points
from sweep_core.maps import Raster
from sweep_core.scan_archive import ScanArchive

_MOST_FANS = 4  # the archive holds only a few scans for one spot
_MOST_PIXELS = 30_000_000
_NEARNESS = 0.25  # of the reach: the range at which a view counts half in the mosaic


def archive_rays(
    archive: ScanArchive, node: int, pose: Pose, observation: Observation, path: KnotPath
) -> None:
    """Keep a sweep's rays, each ending where its own beam did. `pose` is the centre's, in the map.

    The archive takes fans of rays from one point, so a fast sweep goes in as several.
    """
    rays, beams = observation.echoes.cast_rays(), observation.echoes.beams
    origins, bearings = beam_origins(observation, path)
    x, y, bearings, offsets = (
        np.interp(rays.beams, np.arange(len(values)), values)
        for values in (*origins.T, bearings, beams.offsets)
    )
    ends = np.column_stack([x, y]) + rays.ranges[:, None] * unit_vectors(bearings)
    bases = between_each(observation.centre[None], path.at(observation.time + offsets))
    fans = min(1 + int(math.dist(bases[0, :2], bases[-1, :2])), _MOST_FANS)
    for fan in np.array_split(np.arange(len(ends)), fans):
        sensor = transform_points(bases[fan[len(fan) // 2]], beams.origin[None])[0]
        archive.add(node, observation.time, pose, sensor, ends[fan], rays.hit[fan])


def draw_mosaic(keyframes: Sequence[Keyframe], poses: Array, reach: float) -> Raster:
    """The mean of the pictures at `poses` (n, 3). Near views, which are sharper, count more."""
    if not keyframes:
        return Raster(np.zeros((1, 1), dtype=np.uint8), 1.0, np.zeros(3))
    low, pixel = poses[:, :2].min(axis=0) - reach, 2 * reach / SIDE
    extent = poses[:, :2].max(axis=0) + reach - low
    shrink = math.ceil(math.sqrt(extent.prod() / _MOST_PIXELS) / pixel)
    side, cell = max(SIDE // shrink, 1), pixel * shrink
    sums = np.zeros((2, *(np.ceil(extent[::-1] / cell).astype(int) + 2)), dtype=np.float32)
    axis = np.linspace(-1, 1, side, dtype=np.float32)
    radii = np.hypot(axis[:, None], axis)
    weights = (radii < 1) / (1 + (radii / np.float32(_NEARNESS)) ** 2)
    middle = 0.5 * (side - 1)
    for keyframe, pose in zip(keyframes, poses):
        corner = (pose[:2] - low) / cell - 0.5 * side
        column, row = np.floor(corner).astype(int).clip(min=0)
        placing = cv2.getRotationMatrix2D((middle, middle), -math.degrees(pose[2]), 1.0)
        placing[:, 2] += corner - (column, row)
        picture = cv2.resize(keyframe.picture, (side, side), interpolation=cv2.INTER_AREA)
        covered = sums[:, row : row + side, column : column + side]
        covered[0] += weights * cv2.warpAffine(picture, placing, (side, side))
        covered[1] += weights
    # The root brings out what only some of the views saw.
    cells = np.sqrt(255 * sums[0] / np.maximum(sums[1], 1e-6)).astype(np.uint8)
    return Raster(cells, cell, np.r_[low, 0.0])
