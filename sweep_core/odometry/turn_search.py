"""De-skews a scan in which a turn starts or ends, by searching for the turn rates that fit."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import poses_along, transform_each
from sweep_core.measurements import Scan
from sweep_core.odometry.local_map import Fit, LocalMap
from sweep_core.odometry.motion_model import Guess

_SKEW_STEP = 0.05  # radians over a sweep, between the rates that are tried
_WIDEST_CHANGE, _MOST_STEPS = 2.0, 6  # rad/s from one sweep to the next


class SweepFit(NamedTuple):
    """A scan, de-skewed to the middle of its sweep."""

    fit: Fit
    points: Array
    """(n, 2) in the base frame at that time."""
    rates: tuple[float, float]
    """rad/s before that time, and after."""


def is_slow(scan: Scan) -> bool:
    """Whether its sweep lasts long enough for a change of turn rate to bend it."""
    return float(np.ptp(scan.offsets)) * _WIDEST_CHANGE > _SKEW_STEP


def search_turn_rates(
    local_map: LocalMap,
    scan: Scan,
    last_pose: Pose,
    to_middle: Guess,
    twist: Array,
    interval: float,
) -> SweepFit:
    """Try one rate for the whole sweep, and then one for each half.

    `to_middle` is the step from `last_pose` if `twist` has held for the `interval` between scans.
    """
    offsets = scan.offsets - 0.5 * (scan.offsets.min() + scan.offsets.max())
    step, is_early = _SKEW_STEP / (2 * float(offsets.max())), offsets < 0

    def fitted(early: float, late: float, start: Pose, guess: Guess) -> SweepFit:
        motion = poses_along(twist, offsets)
        motion[:, 2] = offsets * np.where(is_early, early, late)
        points = transform_each(motion, scan.points)
        cloud = local_map.cloud_of_scan(scan, points)[0]
        return SweepFit(local_map.fit(cloud, start, guess), points, (early, late))

    def whole(change: float) -> SweepFit:
        turned = to_middle.step + np.array((0.0, 0.0, 0.5 * change * interval))
        return fitted(
            twist[2] + change, twist[2] + change, last_pose, to_middle._replace(step=turned)
        )

    def score(found: SweepFit) -> float:
        return found.fit.score

    steps = min(round(_WIDEST_CHANGE / step), _MOST_STEPS)
    best = max((whole(k * step) for k in sorted(range(-steps, steps + 1), key=abs)), key=score)
    in_place = to_middle._replace(step=np.zeros(3))
    for size in (2 * step, step, 0.5 * step):
        for early, late in ((-size, 0), (size, 0), (0, -size), (0, size)):
            other = fitted(best.rates[0] + early, best.rates[1] + late, best.fit.pose, in_place)
            best = max(best, other, key=score)
    return best
