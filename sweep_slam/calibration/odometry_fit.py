"""Measures odometry against the sweeps: its delay, the scales of its turns and steps, its drift."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.calibration.data import SHIFT_NOISE, TURN_NOISE
from sweep_slam.calibration.proportion import Proportion, agree, proportion
from sweep_slam.calibration.reference_motion import ReferenceMotion

_DELAYS = np.arange(-40, 41) * 0.05  # seconds
_WINDOWS_FOR_DELAY, _MOST_WINDOWS = 8, 300
_LEAST_CORRELATION, _MISFIT_REMOVED = 0.9, 0.5
_STRAIGHT = 0.3  # radians a metre


class OdometryFit(NamedTuple):
    """What the sweeps saw, for each unit of what odometry claimed `delay` seconds later."""

    delay: float
    turn: Proportion
    """Negative if they turn opposite ways."""
    drift: float
    """Radians for each metre that the sweeps saw, beyond that."""
    shift: Proportion
    """Complex: its argument is how far the directions of travel differ."""
    curvature: float
    """Radians a metre, of the windows that `shift` is from."""
    forward: bool
    """Whether odometry claims to drive forward more than back."""
    moving: Array
    failing: Array
    """(m,) the windows in which either moved, and those in which, for all that, they disagree."""
    frozen: Array
    """(m,) those in which only the sweeps moved."""


def fit_odometry(reference: ReferenceMotion, enough: int) -> OdometryFit:
    """A delay or drift is 0 unless `enough` windows show it."""
    delay = find_delay(reference, reference.odometry.turns, enough)
    starts, ends = reference.starts + delay, reference.ends + delay
    turns, shifts = reference.odometry.turns(starts, ends), reference.odometry.shifts(starts, ends)
    turn, drift = _turn_and_drift(reference, turns, enough)
    mirrored = turn.ratio.real < 0 and turn.holds(enough)
    shifts = shifts.conj() if mirrored else shifts

    # A laser that is not where it is said to be seems to slip in a bend, so the straightest count.
    lengths = np.abs(reference.shifts)
    curvatures = np.abs(reference.turns) / np.where(lengths > 4 * SHIFT_NOISE, lengths, np.nan)
    driven = curvatures[np.isfinite(curvatures)]
    straight = curvatures <= (max(np.median(driven), _STRAIGHT) if len(driven) else 0.0)
    shift = proportion(reference.shifts[straight], shifts[straight], SHIFT_NOISE)
    curvature = float(np.median(curvatures[straight])) if straight.any() else 0.0

    turns = turns * (turn.ratio.real if turn.holds(enough) else 1.0)
    turns += drift * np.nan_to_num(reference.shifts.real)
    shifts = shifts * (shift.ratio if shift.holds(enough) else 1.0)
    seen, claimed = (
        np.fmax(np.abs(turn) / TURN_NOISE, np.abs(shift) / SHIFT_NOISE)
        for turn, shift in ((reference.turns, reference.shifts), (turns, shifts))
    )
    moving = (np.maximum(seen, claimed) > 4) & np.isfinite(reference.shifts + shifts)
    slack = 3 * SHIFT_NOISE + 0.3 * np.abs(reference.turns) + 0.2 * lengths
    sound = agree(reference.turns, turns, 4 * TURN_NOISE) & (
        np.abs(reference.shifts - shifts) < slack
    )
    frozen = moving & (claimed < 0.1 * seen)
    forward = bool(np.nansum((shifts / (shift.ratio if shift.holds(enough) else 1.0)).real) > 0)
    return OdometryFit(
        delay, turn, drift, shift, curvature, forward, moving, (moving & ~sound) | frozen, frozen
    )


def _turn_and_drift(
    reference: ReferenceMotion, claimed: Array, enough: int
) -> tuple[Proportion, float]:
    """Bends give the scale of turns and straights the drift, each with the other taken out."""
    forward = np.nan_to_num(reference.shifts.real)
    straight = (np.abs(reference.turns) < _STRAIGHT * np.abs(forward)) & np.isfinite(claimed)
    straight &= np.abs(forward) > 4 * SHIFT_NOISE
    turn = proportion(reference.turns, claimed, TURN_NOISE)
    if straight.sum() < 2 * enough or not turn.agreeing:
        return turn, 0.0
    for _ in range(2):
        false_turns = (claimed - reference.turns / turn.ratio.real)[straight] / forward[straight]
        low, false_turn, high = np.percentile(false_turns, (25, 50, 75)).tolist()
        false_turn = false_turn if high - low < abs(false_turn) else 0.0
        turn = proportion(reference.turns, claimed - false_turn * forward, TURN_NOISE)
    return turn, -false_turn * turn.ratio.real


def find_delay(
    reference: ReferenceMotion, turns: Callable[[Array, Array], Array], enough: int
) -> float:
    """That at which a sensor's `turns` between two times are most in proportion to those seen."""
    changing = np.flatnonzero(np.abs(np.diff(reference.turns)) > 2 * TURN_NOISE)[-_MOST_WINDOWS:]
    starts, ends = (
        np.add.outer(_DELAYS, at[changing]) for at in (reference.starts, reference.ends)
    )
    claimed = turns(starts, ends)
    whole = np.isfinite(claimed).all(axis=0)
    claimed, seen = claimed[:, whole], reference.turns[changing][whole]
    if len(seen) < min(enough, _WINDOWS_FOR_DELAY):
        return 0.0
    sizes = np.linalg.norm(claimed, axis=1) * np.linalg.norm(seen) + 1e-12
    misfits = 1 - (claimed @ seen / sizes) ** 2
    best, now = int(misfits.argmin()), len(_DELAYS) // 2
    if misfits[best] > min(
        1 - _LEAST_CORRELATION**2, (1 - _MISFIT_REMOVED) * misfits[now]
    ) or best in (0, len(_DELAYS) - 1):
        return 0.0
    before, least, after = misfits[best - 1 : best + 2].tolist()
    return float(_DELAYS[best] + 0.025 * (before - after) / (before - 2 * least + after + 1e-12))
