"""Finds the world that a robot is to explore, and judges how it did there."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import compose, inverse, transform_points
from sweep_core.maps import FREE, UNKNOWN, Raster
from sweep_slam.simulation.catalogue import build_simulation, read_world, scenarios
from sweep_slam.simulation.closed_loop import Arena
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.touring import clearance
from sweep_slam.simulation.world import GridWorld, WallWorld, World
from voronoi_explorer.parameters import BodyParameters
from voronoi_explorer.safety_controller import body_gap

_REACH_MARGIN = 0.05  # metres beyond the body's circle that make floor reachable


def find_arena(
    scenario_or_map: str, robot: str, seed: int, start: Sequence[float] | None, body: BodyParameters
) -> Arena:
    """A scenario's world or a map_server map, with the robot at `start` or in a free spot."""
    path = Path(scenario_or_map)
    if scenario_or_map == "floor_plan":
        arena = floor_plan(seed).arena
    elif scenario_or_map in scenarios():
        simulation = build_simulation(scenario_or_map, robot, seed)
        if simulation.world is None:
            raise InputError(f"'{scenario_or_map}' has no walls to explore. Try floor_plan.")
        arena = Arena(scenario_or_map, simulation.world, simulation.drive.poses[0])
    else:
        grid = read_world(path)
        arena = Arena(path.stem, GridWorld(grid), _roomy_spot(grid, body.radius))
    if start is None:
        return arena
    pose = np.array(start, dtype=float)
    if not np.isfinite(pose).all() or not _is_free(arena.world, pose, body):
        x, y, yaw = arena.start
        raise InputError(
            f"At --start {' '.join(f'{value:g}' for value in start)} the robot is in a wall or "
            f"off the map. Choose a free spot, such as --start {x:.2f} {y:.2f} {yaw:.2f}."
        )
    return Arena(arena.name, arena.world, pose)


def judge(arena: Arena, poses: Array, grid: Raster, body: BodyParameters) -> dict[str, Any]:
    """Collisions and clearance along the true `poses` (n, 3), and the coverage of a map."""
    surface = _surface(arena.world)
    gaps = _body_gaps(surface, poses, body)
    touching = gaps <= 0
    floor = reachable_floor(arena, body.radius)
    placed = Raster(grid.cells, grid.resolution, compose(arena.start, grid.origin))
    covered = placed.values_at(floor.centres(floor.cells)) != UNKNOWN
    return {
        "collisions": int(touching[0] + np.sum(touching[1:] & ~touching[:-1])),
        "least_clearance": float(gaps.min()),
        "least_centre_clearance": float(cKDTree(surface).query(poses[:, :2])[0].min()),
        "coverage": float(covered.mean()) if len(covered) else 1.0,
    }


def reachable_floor(arena: Arena, radius: float) -> Raster:
    """A mask of the floor that a circle a little larger than `radius` can sweep from the start."""
    truth = arena.world.raster(arena.start.tolist())
    radius += _REACH_MARGIN
    regions = ndimage.label(clearance(truth) - truth.resolution / 2 >= radius, np.ones((3, 3)))[0]
    swept = regions > 0
    if swept.any():
        nearest = np.hypot(*(truth.centres(swept) - arena.start[:2]).T).argmin()
        away = ndimage.distance_transform_edt(regions != regions[swept][nearest])
        swept = (away * truth.resolution <= radius) & (truth.cells == FREE)
    return Raster(swept, truth.resolution, truth.origin)


def _roomy_spot(grid: Raster, radius: float) -> Array:
    """The pose with most room in the largest area that the robot fits in."""
    room = clearance(grid)
    regions, count = ndimage.label(room > radius + 2 * _REACH_MARGIN)
    if not count:
        raise InputError(f"The map has no free space for a robot of radius {radius:.2f} m.")
    room[regions != np.bincount(regions.ravel())[1:].argmax() + 1] = 0
    return np.append(grid.centres(room == room.max())[0], 0.0)


def _is_free(world: World, pose: Array, body: BodyParameters) -> bool:
    if isinstance(world, GridWorld):
        inside = np.abs(pose).max() < 1e6 and world.grid.values_at(pose[None, :2].copy())[0] == FREE
    else:
        corners = _surface(world)
        inside = (corners.min(axis=0) < pose[:2]).all() and (pose[:2] < corners.max(axis=0)).all()
    return bool(inside and _body_gaps(_surface(world), pose[None], body)[0] > 0)


def _surface(world: World) -> Array:
    """Points (n, 2) close together on everything that stands still."""
    if isinstance(world, WallWorld):
        counts = np.hypot(*(world.walls[:, 2:] - world.walls[:, :2]).T) // 0.01 + 2
        return np.vstack([np.linspace(w[:2], w[2:], int(n)) for w, n in zip(world.walls, counts)])
    if not isinstance(world, GridWorld):
        raise InputError("This scenario's world has no walls to explore. Try floor_plan.")
    grid = world.grid
    free = np.pad(grid.cells == FREE, 1)
    rows, columns = np.nonzero(ndimage.binary_dilation(free) & ~free)
    rim = np.array([(x, y) for x in (0, 0.5, 1) for y in (0, 0.5, 1)])
    local = (np.column_stack([columns, rows])[:, None] - 1 + rim).reshape(-1, 2)
    return transform_points(grid.origin, local * grid.resolution)


def _body_gaps(surface: Array, poses: Array, body: BodyParameters) -> Array:
    """Metres (n,) between the body's rectangle and the nearest surface; 0 where they touch."""
    tree, gaps = cKDTree(surface), np.empty(len(poses))
    reaches = tree.query(poses[:, :2])[0] + body.radius
    for index, (pose, reach) in enumerate(zip(poses, reaches)):
        near = surface[tree.query_ball_point(pose[:2], reach)]
        gaps[index] = body_gap(body, transform_points(inverse(pose), near))
    return gaps
