"""The recorded sensor data that the calibration's checks are given."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.calibration.reference_motion import ReferenceMotion
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.pipeline.sensors.beams import Ranges
from sweep_slam.pipeline.sensors.laser import Laser

TURN_NOISE, SHIFT_NOISE = 0.02, 0.012
"""Radians and metres by which the sweeps may misjudge a window's motion."""

_SCANS_READ = 12


class Sample(NamedTuple):
    """A scan, as one laser gave it."""

    time: float
    ranges: Ranges
    origin: Array
    """(3,) where that laser was on the base."""
    delay: float
    """As `View.delay`."""


@dataclass
class CalibrationData:
    """All that has been gathered since the last correction."""

    parameters: SharedParameters
    """With the corrections that are in use."""
    pipeline: Pipeline
    laser: Laser
    reference: ReferenceMotion
    samples: list[Sample]
    """A few for each second of the last minute."""
    readings: Array
    """(n, 7) the IMU's time, rate and force: turned by its mount, but not corrected."""
    enough: int
    """How many windows must bear a diagnosis out. Where it can wait for more, it does."""
    is_ample: bool
    """Whether it is all that there will be, or is too much to wait for more."""
    has_symptom: bool = False
    """Whether the back end has warned: of a lost track, or of an IMU that it gave up."""
    second_opinion: ReferenceMotion | None = None
    """The path by another laser, if there is one."""
    is_retimed: bool = False
    """The beams' times have been changed in this review, so the path's are out of date."""

    @cached_property
    def ranges(self) -> list[Ranges]:
        """Of a few of the samples."""
        chosen = self.samples[:: -max(len(self.samples) // _SCANS_READ, 1)]
        return [sample.ranges for sample in chosen]

    @cached_property
    def gyroscope_turns(self) -> Array:
        """(m, 3) `integrated_rates` over the reference's windows."""
        return self.integrated_rates(self.reference.starts, self.reference.ends)

    def integrated_rates(self, starts: Array, ends: Array) -> Array:
        """Of its `readings`."""
        return integrated_rates(self.readings, starts, ends)


def integrated_rates(readings: Array, starts: Array, ends: Array) -> Array:
    """(..., 3) the integral of each uncorrected rate between pairs of times, or NaN."""
    times = readings[:, 0]
    if len(times) < 2:
        return np.full((*starts.shape, 3), np.nan)
    rates = 0.5 * (readings[1:, 1:4] + readings[:-1, 1:4])
    sums = np.vstack([np.zeros(3), (rates * np.diff(times)[:, None]).cumsum(axis=0)])
    before, after = (
        np.stack([np.interp(at, times, column, np.nan, np.nan) for column in sums.T], axis=-1)
        for at in (starts, ends)
    )
    return after - before
