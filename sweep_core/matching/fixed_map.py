"""An occupancy grid, made ready to be localized in."""

import math

import cv2
import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.mapping.consistency import walls_of
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster
from sweep_core.matching.beam_model import BeamFit, judge_beams
from sweep_core.registration.correlative import FULL_SCORE, CorrelativeSearch, Window
from sweep_core.registration.normals import transform_cloud
from sweep_core.registration.point_map import PointMap

_MARGIN = 2.0  # metres of unknown space kept round the map
_ARM = 0.1  # metres of edge either side of a cell that give its normal
_SKIN = 0.05  # metres; no beam ends deeper than this and a cell within a solid block
_SPECK = 0.3  # metres of cells; beams pass by anything smaller, such as a chair's leg
_NARROWEST = 0.2  # metres; free space any narrower was drawn by a stray beam

_FINEST, _COARSEST = 0.15, 0.3  # metres along the side of a cell that is searched
_FREE_CELLS = 30_000  # that cell grows with the map, to stay near this many
_ON_EDGE, _ON_UNKNOWN = 215, 60  # what a point earns
_SIGHT, _MOST_POINTS = 20.0, 160
_PEAKS_APART = (0.45, 0.3)  # metres or radians


class FixedMap:
    """An occupancy grid with its search tables. It never changes, so any thread may use it.

    Every edge of free space counts as a surface, since many maps leave their walls unknown.
    """

    def __init__(self, grid: Raster) -> None:
        self.grid = grid
        self._cut = cut = _cut_to_known(grid)
        free = (cut.cells == FREE).astype(np.uint8)
        occupied = cut.cells == OCCUPIED
        skin = _distances(~occupied, cut.resolution) <= 100 * (_SKIN + cut.resolution)
        to_wall = _distances(occupied & skin, cut.resolution)
        side = 2 * round(0.5 * _NARROWEST / cut.resolution - 0.4) + 1
        roomy = cv2.morphologyEx(free, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
        to_edge = _distances(_edges(roomy), cut.resolution)
        is_speck = occupied & ~walls_of(cut, _SPECK / cut.resolution)
        self._opaque = np.where(is_speck, np.int8(FREE), cut.cells)
        self._distances = np.dstack([to_wall, to_edge])
        scores = _scores(cut, to_wall, to_edge)
        self._search = CorrelativeSearch(scores, _ON_UNKNOWN, _SIGHT)
        self._standing = _scaled(free * np.uint8(255), cut.resolution / scores.resolution) > 60
        self.area = np.count_nonzero(free) * cut.resolution**2
        """Square metres of free space."""
        cloud = _cloud(free, cut.resolution)
        columns, rows = (cloud[:, :2] / cut.resolution).astype(int).T
        solid = self._distances[rows, columns].min(axis=1) < 150 * cut.resolution
        self.surfaces = PointMap(transform_cloud(cut.origin, cloud[solid]))

    def judge(self, pose: Pose, sensor: Array, cloud: Array) -> BeamFit:
        """What the map says of beams from `sensor` to `cloud`, both in the frame of `pose`."""
        cut = self._cut
        local = between(cut.origin, pose)
        return BeamFit(
            *judge_beams(self._opaque, self._distances, cut.resolution, local, sensor, cloud)
        )

    def peaks(self, points: Array, count: int, window: Window | None = None) -> list[Pose]:
        """Up to `count` poses at which `points` (n, 2) fit best: in `window`, or in free space."""
        points = points[np.hypot(*points.T) < _SIGHT]
        chosen = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
        where = self._standing if window is None else window
        return [p.pose for p in self._search.peaks(points[chosen], where, count, _PEAKS_APART, 0.7)]


def _scores(grid: Raster, to_wall: Array, to_edge: Array) -> Raster:
    """What a point earns. `to_wall` and `to_edge` are centimetres from each cell of `grid`."""
    cell = grid.resolution * math.sqrt(np.count_nonzero(grid.cells == FREE) / _FREE_CELLS)
    cell = min(max(cell, _FINEST), _COARSEST)
    closeness = np.exp(-0.5 * (np.arange(256) / (100 * cell)) ** 2)
    on_wall, on_edge = ((top * closeness).astype(np.uint8) for top in (FULL_SCORE, _ON_EDGE))
    scores = np.maximum(on_wall[to_wall], on_edge[to_edge])
    scores = np.maximum(scores, (grid.cells == UNKNOWN) * np.uint8(_ON_UNKNOWN))
    return Raster(_scaled(scores, grid.resolution / cell), cell, grid.origin)


def _scaled(image: Array, scale: float) -> Array:
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)


def _cut_to_known(grid: Raster) -> Raster:
    left, bottom, width, height = cv2.boundingRect((grid.cells != UNKNOWN).astype(np.uint8))
    margin = round(_MARGIN / grid.resolution) + 1
    known = grid.cells[bottom : bottom + height, left : left + width]
    cells = np.ascontiguousarray(np.pad(known, margin, constant_values=UNKNOWN), dtype=np.int8)
    corner = np.array([left - margin, bottom - margin, 0.0]) * grid.resolution
    return Raster(cells, float(grid.resolution), compose(grid.origin.astype(float), corner))


def _edges(free: Array) -> Array:
    """The mask of cells that are not free, but touch one that is."""
    return cv2.dilate(free, np.ones((3, 3), np.uint8)) > free


def _distances(selected: Array, resolution: float) -> Array:
    """Centimetres, as uint8, from each cell to the nearest selected one."""
    cells = cv2.distanceTransform((~selected).astype(np.uint8), cv2.DIST_L2, 5)
    return (np.minimum(cells, 2.55 / resolution) * (100 * resolution)).astype(np.uint8)


def _cloud(free: Array, resolution: float) -> Array:
    """The edges of free space as a cloud (n, 4) in the grid's frame, facing inwards."""
    contours = cv2.findContours(free, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    if not contours:
        return np.empty((0, 4))
    cells = np.vstack(contours)[:, 0].astype(float)
    counts = np.array([len(contour) for contour in contours])
    firsts, sizes = np.repeat(counts.cumsum() - counts, counts), np.repeat(counts, counts)
    along = np.arange(len(cells)) - firsts
    tangents = np.zeros_like(cells)
    for arm in range(1, max(round(_ARM / resolution), 2) + 1):
        chords = cells[firsts + (along + arm) % sizes] - cells[firsts + (along - arm) % sizes]
        tangents += chords * (2 * arm < sizes)[:, None]
    lengths = np.hypot(*tangents.T)
    cells, tangents = cells[lengths > 0], tangents[lengths > 0] / lengths[lengths > 0, None]
    normals = np.column_stack([tangents[:, 1], -tangents[:, 0]])
    # A contour runs through the outermost free cells, and the edge lies this far beyond them.
    beyond = 0.5 * np.abs(normals).max(axis=1, keepdims=True)
    return np.hstack([(cells + 0.5 - beyond * normals) * resolution, normals])
