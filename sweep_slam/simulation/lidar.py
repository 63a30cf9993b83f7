"""Planar lasers, with the quirks of their drivers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_slam import message_builders


@dataclass(frozen=True)
class Sweep:
    """Where and when the beams of one scan point, in the order of its message."""

    stamp: float
    end: float
    bearings: Array
    times: Array


@dataclass(frozen=True)
class Lidar:
    """A laser and its driver."""

    frame: str
    period: float
    beams: int
    field_of_view: float
    """Radians from the first beam to the last; a full circle has no beam twice."""
    limits: tuple[float, float]
    """The least and greatest true range."""
    noise: tuple[float, float]
    """Standard deviation: in metres, and as a share of the range."""
    declared_limits: tuple[float, float] | None = None
    no_return: float = math.inf
    dropout: float = 0.002
    reverse: bool = False
    """Beams are stored newest first and stamped at the end, as TurtleBot3's drivers do."""
    beam_spread: int = 0
    """The count, first angle and step vary from scan to scan by up to this many beams."""
    time_increment: float | None = None
    """What the driver declares, if not the truth. It then leaves `scan_time` at zero too."""
    duty: float | None = None
    """The share of the period spent sweeping, if not that of a steadily turning mirror."""

    def sweep(self, start: float, rng: np.random.Generator) -> Sweep:
        """The beams of the scan that begins at `start`."""
        count = self.beams + int(rng.integers(-self.beam_spread, self.beam_spread + 1))
        if self.field_of_view >= math.tau:
            first = rng.uniform(0, math.tau / count) if self.beam_spread else 0.0
            bearings = first + np.arange(count) * math.tau / count
        else:
            bearings = np.linspace(-self.field_of_view / 2, self.field_of_view / 2, count)
        step = self.period * (bearings[1] - bearings[0]) / math.tau
        times = start + np.arange(count) * (
            step if self.duty is None else self.duty * self.period / count
        )
        if self.reverse:
            return Sweep(times[-1], times[-1], bearings, times[::-1].copy())
        return Sweep(start, times[-1], bearings, times)

    def message(self, sweep: Sweep, ranges: Array, epoch: float, rng: np.random.Generator) -> Any:
        """The LaserScan for true `ranges`, with simulated time 0 at the stamp `epoch`."""
        seen = (ranges >= self.limits[0]) & (ranges <= self.limits[1])
        ranges = np.where(seen, ranges, 0.0)
        noisy = ranges + rng.normal(size=len(ranges)) * (self.noise[0] + self.noise[1] * ranges)
        reported = np.where(seen, np.round(noisy, 3), self.no_return)
        reported[rng.random(len(ranges)) < self.dropout] = 0.0 if self.no_return == 0 else np.nan
        truthful = self.time_increment is None
        return message_builders.laser_scan(
            epoch + sweep.stamp,
            self.frame,
            reported,
            sweep.bearings[0],
            sweep.bearings[1] - sweep.bearings[0],
            self.declared_limits or self.limits,
            self.time_increment
            if self.time_increment is not None
            else abs(sweep.times[1] - sweep.times[0]),
            self.period if truthful else 0.0,
        )


@dataclass
class LaserFailure:
    """A sector, by default the whole laser, that gives no returns."""

    spelling: str
    """What it reports instead: a number such as `0`, `nan` or `-inf`, or `range_max`. With
    `frozen`, the whole laser repeats one scan."""
    half_width: float = math.pi
    bearing: float = 0.0
    """Of the sector's middle, in the base frame."""
    _frozen: Any = None

    def spoil(self, scan: Any, mount_yaw: float = 0.0) -> None:
        """Change a LaserScan in place."""
        if self.spelling == "frozen":
            self._frozen = self._frozen or (scan.ranges, scan.angle_min, scan.angle_increment)
            scan.ranges, scan.angle_min, scan.angle_increment = self._frozen
            return
        bearings = mount_yaw + scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        failed = np.cos(bearings - self.bearing) >= math.cos(self.half_width)
        reported = scan.range_max if self.spelling == "range_max" else float(self.spelling)
        np.asarray(scan.ranges)[failed] = reported


LDS_01 = Lidar(
    "base_scan",
    0.2,
    360,
    math.tau,
    (0.12, 3.5),
    (0.005, 0.006),
    no_return=0.0,
    dropout=0.02,
    reverse=True,
    time_increment=2.99e-5,
)
LDS_02 = Lidar(
    "base_scan",
    0.11,
    250,
    math.tau,
    (0.16, 8.0),
    (0.005, 0.005),
    declared_limits=(0.0, 100.0),
    no_return=math.nan,
    dropout=0.03,
    reverse=True,
    beam_spread=4,
)
UTM_30LX = Lidar(
    "laser",
    0.025,
    1081,
    math.radians(270),
    (0.1, 30.0),
    (0.01, 0.0005),
    declared_limits=(0.023, 60.0),
)
