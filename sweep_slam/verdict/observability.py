"""Whether anything showed the motion: the sweeps or, where they could not, sound odometry."""

from collections.abc import Iterator

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.verdict.run_log import Finding, RunLog, long_runs
from sweep_slam.verdict.views import Views

_LOST_IN_A_ROW, _MOSTLY_LOST = 10, 0.3
_LONGEST_BLIND, _BLIND_STEP = 1.0, 0.02  # metres while lost, each sweep counting for so many more
_LONGEST_GUESS = 3.0  # metres along a degenerate direction
_ALL_GUESSES, _GUESSED_SHARE = 1.0, 0.15  # metres in all, and as a share of the path
_NO_PIECES, _FEWEST_PIECES, _FEWEST_FACING = 3, 15, 7  # of straight surface in a scan
_TO_AND_FRO = 0.15  # of the path that is poorly constrained, the share that goes back
_LARGEST_STEP, _LARGEST_TURN = 0.65, 0.8  # metres and radians that matching bridges unaided
_RADAR_STEP = 0.35  # of its reach
_TRY_ODOMETRY = "Record odometry, or mend it."


def findings_of_observability(
    log: RunLog, views: Views | None, is_aided: Array
) -> Iterator[Finding]:
    """`is_aided` (n,) says where odometry is sound."""
    scale = 1.0 if views is None else views.scale
    steps = np.abs(log.steps) / scale
    yield _lost(log, is_aided, steps)
    text = (
        f"nothing showed how far the robot went, as in a bare corridor, so that length is a guess. "
        f"{_TRY_ODOMETRY}"
    )
    yield Finding(_much_of(log.is_weak & ~is_aided, steps), text)
    text = f"the robot moved too far from one sweep to the next to be followed. {_TRY_ODOMETRY}"
    is_far = (steps > _LARGEST_STEP) | (np.abs(log.turns) > _LARGEST_TURN)
    if log.is_radar:  # it registers whole pictures, at any heading
        is_far = steps * scale > _RADAR_STEP * (np.inf if views is None else views.reach)
    yield Finding(is_far & ~is_aided, text, is_momentary=True)
    if views is None or log.is_radar:
        return
    yield _too_little_seen(log, views, is_aided, steps)
    text = "the sweeps show next to nothing, so the path is only odometry's. Check their ranges."
    if np.median(views.counts.pieces) < _NO_PIECES and log.is_weak.mean() > 0.5:
        yield Finding(log.is_weak, text, is_fatal=True)


def _lost(log: RunLog, is_aided: Array, steps: Array) -> Finding:
    """Odometry carries the pose over a few such sweeps."""
    is_lost, mostly = log.is_lost, bool(log.is_lost.mean() > _MOSTLY_LOST)
    unaided = is_lost & ~is_aided
    flags = long_runs(is_lost, np.ones(len(is_lost)), 0 if mostly else _LOST_IN_A_ROW)
    if not mostly:
        flags &= long_runs(is_lost, steps + _BLIND_STEP, _LONGEST_BLIND)
    text = (
        "sweeps did not fit the map, so their poses are guesses. The sensor was blocked or "
        "tilted, or moved too fast. Turn more slowly, and record odometry."
    )
    return Finding(
        flags | (unaided & (unaided.sum() > 1 or log.is_radar)), text, mostly, is_momentary=True
    )


def _too_little_seen(log: RunLog, views: Views, is_aided: Array, steps: Array) -> Finding:
    """By the scans' own shapes: a tracker may hold on to noise, and say that it tracks."""
    counts, times = views.counts, log.times
    sparse = views.at(times, counts.pieces < _FEWEST_PIECES) & ~is_aided
    loose = views.at(times, counts.facing < _FEWEST_FACING) & ~is_aided
    strides = np.add.reduceat(
        log.steps * loose, np.flatnonzero(np.diff(times // 0.5, prepend=-np.inf))
    )
    forward = (strides * np.exp(-0.5j * np.angle(np.sum(strides**2)))).real / views.scale
    back = min(forward[forward > 0].sum(), -forward[forward < 0].sum())
    text = (
        f"the sweeps show too little to fix the robot's place, and the path may have slid. "
        f"Give the sensor a wider or longer view. {_TRY_ODOMETRY}"
    )
    is_blind = steps[sparse].sum() > 0.5 * steps.sum() + 0.2
    slides = back > _TO_AND_FRO * (np.abs(forward).sum() + 2.0)
    return Finding((sparse & is_blind) | (loose & slides), text)


def _much_of(flags: Array, steps: Array) -> Array:
    """All `flags` if they hold for much of the path, else those that hold for long."""
    if steps[flags].sum() > max(_ALL_GUESSES, _GUESSED_SHARE * (steps.sum() + 2.0)):
        return flags
    return long_runs(flags, steps, _LONGEST_GUESS)
