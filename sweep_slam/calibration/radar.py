"""Checks a radar's geometry: its image's axes, its direction and bin size, its Doppler constant."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import Backend
from sweep_slam.calibration.data import TURN_NOISE, integrated_rates
from sweep_slam.calibration.diagnosis import Diagnosis, rounded
from sweep_slam.calibration.proportion import proportion
from sweep_slam.calibration.radar_doppler import DopplerSearch
from sweep_slam.calibration.reference_motion import ReferenceMotion
from sweep_slam.pipeline.sensors.radar_turns import ImageReader

_WINDOWS = 6  # that must bear a finding out
_SHIFT_NOISE = 0.2  # of a bin
_WHEELS = 0.06  # by which odometry's own scale may be off
_FLIPPED = {"clockwise": "counterclockwise", "counterclockwise": "clockwise"}


class RadarCheck:
    """Give it each sweep."""

    def __init__(self) -> None:
        self._doppler = DopplerSearch()
        self.forget()

    def forget(self) -> None:
        """Drop the evidence, as it is of other settings or of another map."""
        self._doppler.errors.clear()

    def add(self, backend: Backend[Any, Any]) -> None:
        """Take what is known of the sweep that `backend` has just tracked."""
        if (measured := backend.doppler_error()) is not None:
            self._doppler.errors.append(measured)

    def checks(
        self, images: ImageReader, reference: ReferenceMotion, readings: Array
    ) -> list[Callable[[], Diagnosis | None]]:
        """Each rests on those before it. `readings` are the IMU's, as in `CalibrationData`."""
        of_images = [
            lambda: _check_axes(images),
            lambda: _check_direction(images, reference, readings),
            lambda: _check_bin_size(images, reference),
        ]
        return [
            *(of_images if images.rows else ()),
            lambda: self._doppler.check(images.radar.doppler),
        ]


def _check_axes(images: ImageReader) -> Diagnosis | None:
    if images.has_headers or not images.axes.is_clear:
        return None
    rows = "azimuth" if images.axes.lead > 0 else "range"
    if rows == images.rows and images.radar.rows != "auto":
        return None
    return Diagnosis("radar axes", "", {"radar.rows": rows}, matters=rows != images.rows)


def _check_direction(
    images: ImageReader, reference: ReferenceMotion, readings: Array
) -> Diagnosis | None:
    starts, ends = reference.starts, reference.ends
    measured = {
        "the gyroscope": integrated_rates(readings, starts, ends)[:, 2],
        "odometry": reference.odometry.turns(starts, ends),
    }
    for name, turns in measured.items():
        if (turn := proportion(reference.turns, turns, TURN_NOISE / 2)).holds(_WINDOWS // 2):
            if not -1.5 < turn.ratio.real < -0.6:
                return None
            cause = f"The radar's images turn the other way than {name}, so they are mirrored."
            return Diagnosis(
                "radar direction", cause, {"radar.direction": _FLIPPED[images.radar.direction]}
            )
    return None


def _check_bin_size(images: ImageReader, reference: ReferenceMotion) -> Diagnosis | None:
    claimed = reference.odometry.shifts(reference.starts, reference.ends)
    shift = proportion(np.abs(reference.shifts), np.abs(claimed), _SHIFT_NOISE * images.bin_size)
    if not shift.holds(_WINDOWS) or (images.radar.bin_size and not shift.differs(_WHEELS)):
        return None
    size = rounded(images.bin_size / abs(shift.ratio))
    if not 1e-3 < size < 100:
        return None
    cause = f"By odometry, the radar's range bins are {size:g} m long."
    return Diagnosis("radar bin size", cause, {"radar.bin_size": size})
