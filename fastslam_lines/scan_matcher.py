"""Dead reckoning by laser, shared by all particles.

Lines alone leave the pose free among furniture and along curved walls, and say nothing of motion
until they are confirmed. Matching whole scans over the last few metres fills those gaps.
"""

import math
from collections.abc import Iterator

import numpy as np

from fastslam_lines.motion import MeasuredStep
from fastslam_lines.patches import add_surfaces, empty_surfaces, match_surfaces, thinned
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose

_POINT_NOISE = 0.03  # metres; more than a beam's own, as neighbours err alike
# Hessians count points. Noisy normals alone give about one, and a few make a direction certain.
_NOISE_POINTS, _SURE_POINTS = 1.0, 4.0
_LEAST_FIT = 0.15
_USUAL_FIT = 0.85  # of the last scan's fit; below it, other starts are tried
_SUSPECT_SHIFT = 0.02  # metres from the prediction; beyond it, they are too
_BETTER_FIT = 0.02
_FADING = 0.7  # the share of a guessed motion that is kept while nothing bears it out
_OTHER_TURNS = (0.12, -0.12, 0.25, -0.25, 0.4, -0.4)


class ScanMatcher:
    """Follows the base in a frame of its own, which drifts."""

    def __init__(self) -> None:
        self.last_step = np.zeros(3)
        """From the scan before the last to the last."""
        self.fit = 0.0
        """The share of the last scan that lay on known surfaces."""
        self._pose = self._start = self._anchor = np.zeros(3)
        self._hessian = np.zeros((3, 3))
        self._surfaces = empty_surfaces()
        self._odometer = 0.0

    @property
    def is_matched(self) -> bool:
        """Whether enough of the last scan lay on known surfaces."""
        return self.fit >= _LEAST_FIT

    @property
    def is_pinned(self) -> bool:
        """Whether the last scan fixed the position in every direction."""
        (xx, xy), (_, yy) = self._hessian[:2, :2].tolist()
        return 0.5 * (xx + yy) - math.hypot(0.5 * (xx - yy), xy) > 2 * _NOISE_POINTS

    @property
    def step(self) -> Pose:
        """From the last call of `anchor` to the last scan."""
        return between(self._anchor, self._pose)

    def coast(self, predicted: Pose) -> None:
        """Take a step on trust."""
        self._pose, self.last_step = compose(self._pose, predicted), predicted
        self._hessian = np.zeros((3, 3))

    def match(self, points: Array, predicted: Pose, guessed: bool) -> None:
        """Take a step of about `predicted`, to where `points` (n, 2) fit best.

        Small things may be people, who would drag the pose along a bare corridor. They count
        only when the prediction is `guessed`, for want of odometry.
        """
        self._start, points = self._pose, thinned(points, guessed)
        pose, hessian, fit = self._matched(points, predicted)
        for step in self._other_steps(predicted, between(self._start, pose), fit, guessed):
            other = self._matched(points, step)
            if other[2] > fit + _BETTER_FIT:
                pose, hessian, fit = other
        self.fit = fit
        if self.is_matched:
            self._pose, self._hessian, self.last_step = pose, hessian, between(self._start, pose)
        else:
            self.coast(predicted * _FADING if guessed else predicted)

    def rematch(self, points: Array, step: Pose) -> None:
        """Redo the last step from about `step`, with the same scan's `points` better de-skewed."""
        self._pose, self._hessian, self.fit = self._matched(thinned(points, True), step)
        self.last_step = between(self._start, self._pose)

    def measured(self) -> MeasuredStep:
        """The step since `anchor`, and what the last scan tells of it."""
        c, s = math.cos(self._anchor[2]), math.sin(self._anchor[2])
        counts, axes = np.linalg.eigh(self._hessian)
        axes = np.array([[c, s, 0.0], [-s, c, 0.0], [0.0, 0.0, 1.0]]) @ axes
        counts = np.maximum(counts - _NOISE_POINTS, 0.0)
        information = axes * (counts / _POINT_NOISE**2) @ axes.T
        return MeasuredStep(
            self.step, information, axes * (counts / (counts + _SURE_POINTS)) @ axes.T
        )

    def anchor(self, points: Array, odometer: float) -> None:
        """Remember the last scan's `points` (n, 2), and measure steps from here."""
        self._anchor, self._odometer = self._pose, odometer
        add_surfaces(self._surfaces, points, self._pose, odometer)

    def _matched(self, points: Array, step: Pose) -> tuple[Pose, Array, float]:
        return match_surfaces(self._surfaces, points, compose(self._start, step), self._odometer)

    def _other_steps(
        self, predicted: Pose, found: Pose, fit: float, guessed: bool
    ) -> Iterator[Pose]:
        poor = fit < max(_USUAL_FIT * self.fit, _LEAST_FIT)
        if poor or math.dist(found[:2], predicted[:2]) > _SUSPECT_SHIFT:
            # Some odometry reports reversing as driving forward.
            yield from [np.zeros(3)] if guessed else [predicted * (-1, -1, 1), self.last_step]
        if poor:
            yield from (predicted + np.array((0.0, 0.0, turn)) for turn in _OTHER_TURNS)
