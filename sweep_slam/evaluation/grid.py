"""Scores for occupancy grids: against a reference, and on their own."""

from typing import Any

import numpy as np
from scipy import ndimage, signal
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose
from sweep_core.errors import InputError
from sweep_core.geometry import compose, transform_points
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster

_SEARCH_SIDE = 160  # cells across the coarse images that are correlated
_SEARCH_TURNS = np.radians(np.arange(0.0, 360.0, 2.0))
_MOST_POINTS = 3000
_WALL_DIRECTIONS = np.arange(8) * np.pi / 8
_ALONG, _ACROSS = 4, 10  # cells looked at to either side of a wall's cell
_THICKEST = 2  # cells: even an exact wall may lie on the border between two


def grid_scores(estimate: Raster, reference: Raster, align: bool = True) -> dict[str, Any]:
    """How well two grids agree. With `align`, the estimate is first laid on the reference."""
    walls, true_walls = wall_points(estimate), wall_points(reference)
    if not len(walls) or not len(true_walls):
        raise InputError("A grid with no occupied cell beside free space cannot be scored.")
    pose = align_walls(walls, true_walls) if align else np.zeros(3)
    moved = Raster(estimate.cells, estimate.resolution, compose(pose, estimate.origin))
    walls = transform_points(pose, walls)
    tolerance = 2.001 * max(estimate.resolution, reference.resolution)
    errors = cKDTree(true_walls).query(walls)[0]
    precision = float(np.mean(errors <= tolerance))
    recall = float(np.mean(cKDTree(walls).query(true_walls)[0] <= tolerance))
    floor = moved.values_at(reference.centres(reference.cells == FREE))
    return {
        "wall_error_m": {"mean": float(errors.mean()), "median": float(np.median(errors))},
        "tolerance_m": round(tolerance, 3),
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall or 1.0),
        "floor_coverage": float(np.mean(floor != UNKNOWN)),
        "alignment": pose.tolist(),
    }


def wall_points(grid: Raster) -> Array:
    """Centres (n, 2) of the occupied cells that a sensor could see: those beside free space."""
    beside_free = ndimage.binary_dilation(grid.cells == FREE, np.ones((3, 3), dtype=bool))
    return grid.centres((grid.cells == OCCUPIED) & beside_free)


def sharpness(grid: Raster) -> float:
    """From 0 to 1, with no reference: how far the occupied cells form crisp, single walls.

    A crisp wall has free space before it and unknown space just behind, runs on unbroken, and
    has no twin beside it. Compare it only between maps of one recording at one resolution.
    """
    occupied = grid.cells == OCCUPIED
    if not occupied.any():
        return 0.0
    faces_free = ndimage.binary_dilation(grid.cells == FREE)
    unknown = grid.cells == UNKNOWN
    backed = ndimage.binary_dilation(unknown, np.ones((3, 3)), _THICKEST, border_value=1)
    along = _counts_on_lines(occupied, _WALL_DIRECTIONS, _ALONG)
    across = _counts_on_lines(occupied, _WALL_DIRECTIONS + np.pi / 2, _ACROSS)
    unbroken = along.max(axis=0) / (2 * _ALONG + 1)
    thickness = np.take_along_axis(across, along.argmax(axis=0)[None], axis=0)[0]
    single = np.minimum(_THICKEST / thickness, 1.0)
    return float(np.mean((faces_free & backed)[occupied] * unbroken * single))


def _counts_on_lines(occupied: Array, directions: Array, reach: int) -> Array:
    """How many cells (directions, n) are occupied on a line through each of the n that are."""
    padded = np.pad(occupied, reach)
    rows, columns = np.nonzero(padded)
    counts = np.zeros((len(directions), len(rows)), dtype=np.int16)
    for count, angle in zip(counts, directions):
        step = np.array([np.sin(angle), np.cos(angle)])
        offsets = np.outer(np.arange(-reach, reach + 1), step / np.abs(step).max())
        for up, right in np.round(offsets).astype(int):
            count += padded[rows + up, columns + right]
    return counts


def align_walls(walls: Array, true_walls: Array) -> Pose:
    """The pose that lays one set of points (n, 2) on another, wherever it started."""
    walls = np.ascontiguousarray(walls[:: len(walls) // _MOST_POINTS + 1])
    cell = max(np.ptp(walls, axis=0).max(), np.ptp(true_walls, axis=0).max(), 1.0) / _SEARCH_SIDE
    target, target_corner = _image(true_walls, cell)
    target = ndimage.gaussian_filter(target, 0.7)
    peaks = []
    for turn in _SEARCH_TURNS:
        image, corner = _image(transform_points(np.array([0.0, 0.0, turn]), walls), cell)
        scores = signal.fftconvolve(target, image[::-1, ::-1])
        shift = np.array(np.unravel_index(scores.argmax(), scores.shape)) - image.shape + 1
        peaks.append(
            (scores.max() / image.sum(), np.r_[target_corner - corner + shift * cell, turn])
        )
    starts = [np.zeros(3), *(pose for _, pose in sorted(peaks, key=lambda peak: -peak[0])[:8])]
    tree = cKDTree(true_walls)
    return min((_refine(walls, tree, start, cell) for start in starts), key=lambda fit: fit[1])[0]


def _image(points: Array, cell: float) -> tuple[Array, Array]:
    corner = points.min(axis=0)
    indices = np.round((points - corner) / cell).astype(int)
    image = np.zeros(indices.max(axis=0) + 1, dtype=np.float32)
    image[indices[:, 0], indices[:, 1]] = 1
    return image, corner


def _refine(points: Array, tree: cKDTree, pose: Pose, cell: float) -> tuple[Pose, float]:
    for _ in range(40):
        distances, nearest = tree.query(transform_points(pose, points))
        close = distances <= max(2 * cell, np.median(distances))
        source, target = points[close] @ [1, 1j], tree.data[nearest[close]] @ [1, 1j]
        turn = np.angle(np.vdot(source - source.mean(), target - target.mean()))
        shift = target.mean() - np.exp(1j * turn) * source.mean()
        pose = np.array([shift.real, shift.imag, turn])
    return pose, float(np.minimum(distances, 3 * cell).mean())
