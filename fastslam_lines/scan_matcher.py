"""Dead reckoning by laser, shared by all particles.

Lines alone leave the pose free among furniture and along curved walls, and say nothing of motion
until they are confirmed. Matching whole scans over the last few metres fills those gaps.
"""

import math
from collections.abc import Iterator

import numpy as np

from fastslam_lines.motion import MeasuredStep
from fastslam_lines.patches import (
    add_surfaces,
    empty_surfaces,
    match_surfaces,
    outline_for_matching,
)
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.registration.normals import transform_cloud

_POINT_NOISE = 0.02  # metres; more than a beam's own, as neighbours err alike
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
        self._outline = np.empty((0, 4))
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

    def look(self, points: Array, sensor: Array, guessing: bool) -> None:
        """Take the returns (n, 2) of the scan that is matched or remembered next.

        Small things may be people, who would drag the pose along a bare corridor. They count
        only when `guessing` the motion, for want of odometry.
        """
        self._outline = outline_for_matching(points, sensor, guessing)

    def match(self, predicted: Pose, guessed: bool) -> None:
        """Take a step of about `predicted`, to where the scan fits best."""
        self._start = self._pose
        pose, hessian, fit = self._matched(predicted)
        for step in self._other_steps(predicted, between(self._start, pose), fit, guessed):
            other = self._matched(step)
            if other[2] > fit + _BETTER_FIT:
                pose, hessian, fit = other
        self.fit = fit
        if self.is_matched:
            self._pose, self._hessian, self.last_step = pose, hessian, between(self._start, pose)
        else:
            self.coast(predicted * _FADING if guessed else predicted)

    def rematch(self, step: Pose) -> None:
        """Redo the last step from about `step`, after a look at the same scan better de-skewed."""
        self._pose, self._hessian, self.fit = self._matched(step)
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

    def anchor(self, odometer: float, remember: bool) -> None:
        """Measure steps from the last scan, and `remember` its surfaces if so told."""
        self._anchor, self._odometer = self._pose, odometer
        if remember:
            add_surfaces(self._surfaces, transform_cloud(self._pose, self._outline), odometer)

    def _matched(self, step: Pose) -> tuple[Pose, Array, float]:
        start = compose(self._start, step)
        return match_surfaces(self._surfaces, self._outline, start, self._odometer)

    def _other_steps(
        self, predicted: Pose, found: Pose, fit: float, guessed: bool
    ) -> Iterator[Pose]:
        poor = fit < max(_USUAL_FIT * self.fit, _LEAST_FIT)
        if poor or math.dist(found[:2], predicted[:2]) > _SUSPECT_SHIFT:
            # Some odometry reports reversing as driving forward.
            yield from [np.zeros(3)] if guessed else [predicted * (-1, -1, 1), self.last_step]
        if poor:
            yield from (predicted + np.array((0.0, 0.0, turn)) for turn in _OTHER_TURNS)
