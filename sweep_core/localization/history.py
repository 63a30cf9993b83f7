"""The poses so far, and their revision once the robot learns where it is."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, between_each, compose_each
from sweep_core.localization.beams import Fit
from sweep_core.localization.belief import Belief
from sweep_core.localization.floor import Floor
from sweep_core.localization.reckoning import View
from sweep_core.rows import Rows

# Scans kept for revision: while the place is known, while it is not, and at most when live.
_KEPT, _KEPT_WHILE_LOST, _KEPT_LIVE = 600, 12_000, 1500
_LIVE_MATCHES = 40  # a live revision matches this many, so that the next pose is not late
_PATIENCE = 10  # scans in a row that were as good before, at which a revision stops


class _Record(NamedTuple):
    view: View
    cost: float
    """The mean over its beams; infinite if the place was not known."""


class History:
    """One pose for each scan."""

    def __init__(self, live: bool) -> None:
        self._live = live
        self._poses = Rows(3)
        self._records: deque[_Record] = deque()
        self._settled = 0  # poses up to here were in a known place, or have been revised

    @property
    def poses(self) -> Array:
        """(n, 3) a view, valid until the next is added."""
        return self._poses.all

    def add(self, view: View, pose: Pose, fit: Fit | None, placed: bool) -> None:
        """Take the next scan, which is `placed` if the robot knew where it was."""
        self._poses.append(pose)
        compact = view._replace(outline=view.outline.astype(np.float32))
        self._records.append(_Record(compact, _mean_cost(fit) if placed else math.inf))
        if placed:
            self._settled = len(self._poses)
        most = _KEPT if placed else _KEPT_LIVE if self._live else _KEPT_WHILE_LOST
        while len(self._records) > most:
            self._records.popleft()

    def revise(self, floor: Floor, belief: Belief, later: View) -> None:
        """Track backwards from `belief`, which holds at `later`, until that does no good."""
        poses, records = self._poses.all, list(self._records)
        first = len(poses) - len(records)
        stride = 1 + (len(poses) - self._settled) // _LIVE_MATCHES if self._live else 1
        stop = max(self._settled - first - _LIVE_MATCHES, 0) if self._live else 0
        unimproved = 0
        for index in reversed(range(stop, len(records))):
            view, cost = records[index]
            belief, later, fit = (
                belief.moved(between(later.pose, view.pose), later.spread),
                view,
                None,
            )
            if index % stride == 0 or cost < math.inf:
                belief, fit = belief.corrected(
                    floor, view._replace(outline=view.outline.astype(float))
                )
            if _mean_cost(fit) < cost - 0.01:
                if index == 0:
                    self._carry_forgotten(first, belief.pose)
                poses[first + index], unimproved = belief.pose, 0
                records[index] = _Record(view, _mean_cost(fit))
            elif (unimproved := unimproved + 1) == _PATIENCE:
                break
        self._records, self._settled = deque(records), len(poses)

    def _carry_forgotten(self, first: int, pose: Pose) -> None:
        """Poses whose scans are no longer kept move as one with the `first` that is."""
        poses = self._poses.all
        if self._settled < first:
            relative = between_each(poses[first : first + 1], poses[self._settled : first])
            poses[self._settled : first] = compose_each(pose[None], relative)


def _mean_cost(fit: Fit | None) -> float:
    return 0.5 if fit is None else float(fit.costs.sum()) / len(fit.costs)
