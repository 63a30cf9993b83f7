"""The ratio between two sensors' measurements of one motion, found by RANSAC."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array

_HYPOTHESES = 24
_SHARE = 0.15  # of a motion, by which two sound sensors may differ over a second
_MAJORITY = 0.6


class Proportion(NamedTuple):
    """What was seen, for each unit that was claimed."""

    ratio: complex
    agreeing: int
    samples: int
    deviation: float
    """Of `ratio`, as a share of it."""

    def holds(self, least: int) -> bool:
        """Whether most samples bear it out, and at `least` so many."""
        return self.agreeing >= max(least, _MAJORITY * self.samples)

    def differs(self, tolerance: float) -> bool:
        """Whether the size of the ratio is off 1 by a share over `tolerance`, beyond doubt."""
        return abs(np.log(abs(self.ratio))) > max(tolerance, 4 * self.deviation)


def agree(seen: Array, claimed: Array, noise: float) -> Array:
    """Which samples differ by no more than two sound sensors do."""
    return np.abs(seen - claimed) < noise + _SHARE * np.abs(seen)


def proportion(seen: Array, claimed: Array, noise: float) -> Proportion:
    """Of real or complex samples (n,), which may be NaN. Those near the `noise` are left out."""
    least = np.where(np.abs(claimed) > 4 * noise, 2 * noise, 4 * noise)
    telling = (np.abs(seen) > least) & np.isfinite(claimed)
    seen, claimed = seen[telling], claimed[telling]
    moving = np.flatnonzero(np.abs(claimed) > 1e-6 * np.abs(seen))
    if not len(moving):
        return Proportion(1.0, 0, len(seen), np.inf)
    drawn = moving[:: max(len(moving) // _HYPOTHESES, 1)]
    votes = agree(seen, np.outer(seen[drawn] / claimed[drawn], claimed), noise)
    inliers = votes[votes.sum(axis=1).argmax()]
    ratio = np.vdot(claimed[inliers], seen[inliers]) / np.vdot(claimed[inliers], claimed[inliers])
    residuals, count = seen[inliers] - ratio * claimed[inliers], int(inliers.sum())
    # Windows overlap, so only every other one is news.
    deviation = np.linalg.norm(residuals) / np.linalg.norm(seen[inliers]) / np.sqrt(count / 2)
    return Proportion(ratio.item(), count, len(seen), float(deviation))


def paired_t(differences: Array) -> float:
    """How many standard errors their mean is above 0; nothing if they are under five."""
    if len(differences) < 5:
        return 0.0
    return float(differences.mean() * np.sqrt(len(differences)) / (differences.std(ddof=1) + 1e-12))
