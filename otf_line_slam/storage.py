"""The line map as others get it: as walls, as segments to show, and as arrays to resume from."""

import numpy as np

from otf_line_slam.ekf import FIRST_LINE, POSE, Ekf, span
from otf_line_slam.line_map import TABLES, LineMap
from otf_line_slam.openings import CELL, solid_parts
from sweep_core.arrays import Array
from sweep_core.backend import State
from sweep_core.geometry import compose_each
from sweep_core.mapping.walls import Walls
from sweep_core.maps import Segment

_END_VARIANCE = (0.5 * CELL) ** 2  # an end is known no better than the cells of `openings`


def walls_of(lines: LineMap, blocks: Array, relative: bool) -> tuple[Walls, Array]:
    """The solid parts of the confirmed among `blocks`, and the block (n,) of each.

    Their uncertainty is that from the map's origin or, if `relative`, from the vehicle.
    """
    blocks = np.intersect1d(blocks, lines.confirmed)
    parts = [solid_parts(lines.evidence[block], lines.extents[block]) for block in blocks]
    owners = blocks.repeat([len(part) for part in parts])
    places = np.vstack([np.empty((0, 2)), *parts])
    return _walls(lines.ekf, lines.ekf.mean[owners], places, owners, relative), owners


def _walls(ekf: Ekf, poses: Array, places: Array, owners: Array, relative: bool) -> Walls:
    """From lines (n, 3), their ends' `places` (n, 2) along them, and the blocks they move with."""
    cos, sin = np.cos(poses[:, 2:]), np.sin(poses[:, 2:])
    x, y = poses[:, :1] - places * sin, poses[:, 1:2] + places * cos
    rows, vehicle = 3 * owners[:, None] + np.arange(3), span(POSE)
    errors = ekf.covariance[rows[:, :, None], rows[:, None]]
    if relative:
        shared = ekf.covariance[rows, vehicle]
        errors += ekf.covariance[vehicle, vehicle] - shared - shared.transpose(0, 2, 1)
    across = np.stack(np.broadcast_arrays(cos, sin, x * sin - y * cos), axis=2)
    along = np.stack(np.broadcast_arrays(-sin, cos, x * cos + y * sin), axis=2)
    return Walls(
        np.stack([x, y], axis=2),
        across @ errors @ across.transpose(0, 2, 1),
        (along @ errors * along).sum(axis=2) + _END_VARIANCE,
    )


def as_segments(walls: Walls) -> list[Segment]:
    """With each line's normal form, and the covariance of that, for `lines.json`."""
    tangents, covariances = walls.tangents, walls.end_covariances()
    normals = np.column_stack([tangents[:, 1], -tangents[:, 0]])
    rhos, alphas = (normals * walls.ends[:, 0]).sum(axis=1), np.arctan2(*normals.T[::-1])
    places = (walls.ends * tangents[:, None]).sum(axis=2)
    by_offsets = np.linalg.inv(np.stack([np.ones_like(places), -places], axis=2))
    lines = by_offsets @ walls.across @ by_offsets.transpose(0, 2, 1)
    return [
        Segment(ends[0], ends[1], covariance, {"rho": rho, "alpha": alpha, "covariance": line})
        for ends, covariance, rho, alpha, line in zip(
            walls.ends, covariances, rhos.tolist(), alphas.tolist(), lines.tolist()
        )
    ]


def line_state(lines: LineMap, blocks: Array) -> State:
    """The filter with only the lines `blocks`."""
    blocks = np.r_[np.arange(FIRST_LINE), blocks]
    used = lines.ekf.part(blocks)
    return {
        "mean": used.mean,
        "covariance": used.covariance[np.tri(used.mean.size, dtype=bool)],
        **{key: getattr(lines, table)[blocks] for key, table in TABLES.items()},
    }


def restore_lines(lines: LineMap, state: State) -> None:
    """Take what `line_state` gave."""
    size = state["mean"].size
    lower = np.zeros((size, size))
    lower[np.tri(size, dtype=bool)] = state["covariance"]
    lines.ekf.mean, lines.ekf.covariance = state["mean"].copy(), lower + np.tril(lower, -1).T
    for key, table in TABLES.items():
        setattr(lines, table, state[key].copy())
    updates, lines.next_id = lines.last_seen.max(), int(lines.ids.max()) + 1
    lines.first_seen -= updates
    lines.last_seen -= updates


def walls_of_format_1(ekf: Ekf, state: State) -> Walls:
    """It kept a marginalized wall as a pose in the frame of a line, and half its length."""
    pieces, hosts = state["retired_pieces"], state["retired_hosts"]
    poses = compose_each(ekf.mean[hosts], pieces[:, :3].copy())
    return _walls(ekf, poses, pieces[:, 3:] * (-1, 1), hosts, relative=False)
