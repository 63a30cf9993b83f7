"""Turns a sweep from polar to Cartesian, with each beam drawn from its own pose."""

import math

import numpy as np

from radar_fmt_slam.echoes import doppler_gains, unit_vectors
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, kernel
from sweep_core.geometry import between_each, transform_each

SIDE = 512
"""Pixels across a picture. The base is in the middle, columns run along x and rows along y."""

_BRIGHTNESS = 90.0  # grey level at the speckle threshold; it rises as the root of the strength


def beam_origins(observation: Observation, path: KnotPath) -> tuple[Array, Array]:
    """Where each beam's measured range counts from (m, 2), and its bearing (m,).

    Both are in the frame of the observation's centre. The Doppler shift moves the origin.
    """
    beams = observation.echoes.beams
    times, directions = observation.time + beams.offsets, unit_vectors(beams.azimuths)
    gains = doppler_gains(directions, beams.doppler, beams.origin)
    shifts = (gains * path.twists_at(times)).sum(axis=1)
    poses = between_each(observation.centre[None], path.at(times))
    origins = transform_each(poses, beams.origin + shifts[:, None] * directions)
    return origins, np.unwrap(poses[:, 2]) + beams.azimuths


def draw_picture(observation: Observation, path: KnotPath, reach: float) -> Array:
    """A uint8 (SIDE, SIDE) picture that shows `reach` metres each way."""
    cells, scale = observation.echoes.cells, 0.5 * SIDE / reach
    origins, bearings = beam_origins(observation, path)
    levels = np.minimum(_BRIGHTNESS * np.sqrt(cells.strengths - 0.75), 255).astype(np.uint8)
    origins = scale * origins + 0.5 * SIDE
    step, depth = observation.echoes.beams.step, scale * cells.depth
    return _draw(origins, bearings, step, cells.beams, scale * cells.ranges, depth, levels)


@kernel
def _draw(
    origins: Array,
    bearings: Array,
    step: float,
    beams: Array,
    ranges: Array,
    depth: float,
    levels: Array,
) -> Array:
    """Fill each cell's piece of ring. All lengths are in pixels."""
    picture, cosines, sines = np.zeros((SIDE, SIDE), np.uint8), np.cos(bearings), np.sin(bearings)
    deep = int(1.4 * depth) + 1
    for k in range(len(beams)):
        beam, width = beams[k], min(ranges[k] * step, SIDE)
        c, s, wide = cosines[beam], sines[beam], int(1.4 * width) + 1
        for i in range(deep):
            along = ranges[k] + depth * ((i + 0.5) / deep - 0.5)
            for j in range(wide):
                across = width * ((j + 0.5) / wide - 0.5)
                x = origins[beam, 0] + c * along - s * across
                y = origins[beam, 1] + s * along + c * across
                if 0 <= x < SIDE and 0 <= y < SIDE:
                    row, column = math.floor(y), math.floor(x)
                    picture[row, column] = max(picture[row, column], levels[k])
    return picture
