"""The log of a run that a verdict judges, and the findings that a verdict is made of."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import between_each
from sweep_core.maps import Map

GRADES = ("good", "doubtful", "failed")


class Unplaced(NamedTuple):
    """Sweeps that are not in the map's frame."""

    first: int
    length: int
    cause: str
    """As a `Track`'s."""
    part: int | None
    """The number of the part that they make, if they make one."""


@dataclass(frozen=True)
class RunLog:
    """A snapshot of a run, with a row for each sweep."""

    stamps: Array
    times: Array
    """On the steady clock."""
    poses: Array
    is_lost: Array
    is_weak: Array
    odometry: Array
    """(n, 3) with its corrections; NaN where there is none."""
    map: Map
    unplaced: list[Unplaced]
    losses: dict[int, float]
    """The sweeps whose poses do not follow from the last, each with the metres that they may."""
    guessed: list[int]
    """Those after a pause that nothing bridged."""
    is_radar: bool = False
    is_scale_guessed: bool = False
    """Whether a radar's bin size was neither given nor measured."""
    is_localized: bool = True
    """False if the robot was to find its place in a saved map, and ended without one."""
    changed: tuple[range, ...] = ()
    """The sweeps that were joined to a saved map which they much contradict."""
    input_faults: tuple[str, ...] = ()
    """Reasons for doubt that belong to no interval, such as many malformed messages."""

    @cached_property
    def follows(self) -> Array:
        """(n,) whether each pose was tracked from the one before."""
        return ~np.isin(np.arange(len(self.times)), [0, *self.losses, *self.guessed])

    @cached_property
    def _motion(self) -> Array:
        before = np.roll(self.poses, 1, axis=0)
        return between_each(before, np.ascontiguousarray(self.poses)) * self.follows[:, None]

    @property
    def steps(self) -> Array:
        """(n,) to each pose that `follows`, in the frame of the one before, as x + iy."""
        return self._motion[:, :2] @ (1, 1j)

    @property
    def turns(self) -> Array:
        """(n,) radians, likewise."""
        return self._motion[:, 2]

    def of_part(self, rows: Array, own: Map) -> "RunLog":
        """That of a submap with those sweeps."""
        columns = (self.stamps, self.times, self.poses, self.is_lost, self.is_weak, self.odometry)
        stamps, times, poses, is_lost, is_weak, odometry = (column[rows] for column in columns)
        return RunLog(
            stamps, times, poses, is_lost, is_weak, odometry, own, [], {}, [], self.is_radar
        )


class Finding(NamedTuple):
    """One reason to doubt the map, for some intervals of sweeps."""

    sweeps: Array
    """(n,) bool."""
    text: str
    """What is wrong, its likely cause and what to try. It follows the interval in a sentence."""
    is_fatal: bool = False
    is_momentary: bool = False
    """Whether it is of single poses, which another pass over that place can make good."""


def runs(flags: Array) -> Array:
    """(m, 2) the first and last index of each run of true `flags`."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags.astype(np.int8), 0]))
    return edges.reshape(-1, 2) - np.array((0, 1))


def long_runs(flags: Array, sizes: Array, least: float) -> Array:
    """The `flags` of the runs whose `sizes` (n,) add up to over `least`."""
    kept, totals = np.zeros(len(flags), bool), np.r_[0.0, sizes.cumsum()]
    for first, last in runs(flags).tolist():
        kept[first : last + 1] = totals[last + 1] - totals[first] > least
    return kept
