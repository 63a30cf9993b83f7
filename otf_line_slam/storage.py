"""The line map as others get it: as segments to show, and as arrays to resume from."""

import math
from typing import Any

import numpy as np

from otf_line_slam.ekf import FIRST_LINE
from otf_line_slam.line_map import TABLES, LineMap
from otf_line_slam.openings import CELL
from otf_line_slam.retired import covered
from sweep_core.arrays import Array
from sweep_core.backend import State
from sweep_core.maps import Segment


def segments(lines: LineMap, min_length: float) -> list[Segment]:
    """The solid parts of the confirmed lines, and the retired ones that those do not repeat."""
    listed = [(piece, block) for block in lines.confirmed for piece in lines.pieces(block)]
    retired = lines.retired.placed(lines.ekf.mean)
    alone = ~covered(retired, np.array([piece for piece, _ in listed]).reshape(-1, 4))
    listed += zip(retired[alone], lines.retired.hosts[alone])
    return [_segment(lines, *entry) for entry in listed if 2 * entry[0][3] >= min_length]


def _segment(lines: LineMap, piece: Array, block: int) -> Segment:
    """With the wall's open side on the left, from `start` to `end`."""
    x, y, alpha, half = piece.tolist()
    normal = np.array((math.cos(alpha), math.sin(alpha)))
    ahead = np.array((-normal[1], normal[0]))
    start, end = piece[:2] - half * ahead, piece[:2] + half * ahead
    # An end is known no better than the cells that beams are counted in.
    blur = np.outer(ahead, ahead) * (0.5 * CELL) ** 2
    ends = np.array([lines.ekf.covariance_at(block, at)[:2, :2] + blur for at in (start, end)])
    by_pose = np.array([[*normal, ahead @ (x, y)], [0.0, 0.0, 1.0]])
    details: dict[str, Any] = {
        "rho": float(normal @ (x, y)),
        "alpha": alpha,
        "covariance": (by_pose @ lines.ekf.covariance_at(block, piece) @ by_pose.T).tolist(),
    }
    return Segment(start, end, ends, details)


def line_state(lines: LineMap) -> State:
    """The filter and its lines, without the unused blocks."""
    blocks = np.r_[np.arange(FIRST_LINE), lines.blocks]
    used = lines.ekf.part(blocks)
    return {
        "mean": used.mean,
        "covariance": used.covariance[np.tri(used.mean.size, dtype=bool)],
        **{f"line_{name}": getattr(lines, name)[blocks] for name in TABLES},
        "retired_pieces": lines.retired.pieces.copy(),
        "retired_hosts": np.searchsorted(blocks, lines.retired.hosts),
    }


def restore_lines(lines: LineMap, state: State) -> None:
    """Take what `line_state` gave."""
    size = state["mean"].size
    lower = np.zeros((size, size))
    lower[np.tri(size, dtype=bool)] = state["covariance"]
    lines.ekf.mean, lines.ekf.covariance = state["mean"].copy(), lower + np.tril(lower, -1).T
    for name in TABLES:
        setattr(lines, name, state[f"line_{name}"].copy())
    lines.retired.pieces = state["retired_pieces"].copy()
    lines.retired.hosts = state["retired_hosts"].copy()
    lines.updates, lines.next_id = int(lines.last_seen.max()), int(lines.ids.max()) + 1
