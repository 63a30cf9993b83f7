"""Reads one turn of the antenna from each kind of radar message."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_slam.messages import stamp_of
from sweep_slam.pipeline.sensors.images import grey_pixels
from sweep_slam.pipeline.sensors.navtech import AZIMUTHS, ROW_HEADER, RowHeaders, read_row_headers
from sweep_slam.pipeline.sensors.radar_parameters import RadarParameters

_MOST_RAYS = 20_000  # an antenna that has stopped must not fill the memory


class Turn(NamedTuple):
    """A sweep in the antenna's own frame, rows in time order."""

    header: Any
    power: Array
    """(azimuths, bins) uint8."""
    azimuths: Array
    """Radians counter-clockwise."""
    offsets: Array | None
    """Seconds from the stamp, where the message tells them."""
    chirps: Array
    """The sign of each row's Doppler shift."""
    bin_size: float
    first_range: float


def empty_turn(header: Any) -> Turn:
    """Stands for a message that could not be read."""
    nothing = np.empty(0)
    return Turn(header, np.empty((0, 0), dtype=np.uint8), nothing, nothing, nothing, 1.0, 0.0)


def image_turn(image: Any, radar: RadarParameters, headers: RowHeaders | None = None) -> Turn:
    """The turn in a polar Image. `headers` are given if they came beside it."""
    if not radar.bin_size:
        raise InputError(
            f"The radar's images ({image.width} by {image.height}) do not state their geometry. "
            "Choose a profile (--robot k2pi, oxford, mulran or radiate), or set radar.bin_size "
            "and check radar.rows, radar.direction, radar.period and radar.doppler."
        )
    power = grey_pixels(image)
    if _rows_are_range(power.shape, len(headers.times) if headers else AZIMUTHS, radar):
        power = power.T
    if embedded := read_row_headers(power):
        headers, power = embedded, power[:, ROW_HEADER:]
    count, sense = len(power), -1 if radar.direction == "clockwise" else 1
    if headers and len(headers.times) == count:
        azimuths, chirps = sense * headers.angles, headers.chirps
        offsets = headers.times - headers.times[0]
    else:
        azimuths = radar.first_azimuth + np.arange(count) * (sense * math.tau / count)
        offsets, chirps = None, np.ones(count)
    first_range = radar.range_offset + 0.5 * radar.bin_size
    return Turn(image.header, power, azimuths, offsets, chirps, radar.bin_size, first_range)


def _rows_are_range(shape: tuple[int, ...], azimuths: int, radar: RadarParameters) -> bool:
    if radar.rows != "auto":
        return radar.rows == "range"
    return shape[0] != azimuths and (shape[1] == azimuths or shape[0] > shape[1])


class SectorJoiner:
    """Joins RadarSector messages until the antenna has gone round."""

    def __init__(self) -> None:
        self._sectors: list[Any] = []
        self._brightest = 1.0

    def add(self, sector: Any) -> Turn | None:
        """Take the next sector, and give the turn that it completes."""
        usable = math.isfinite(sector.angle_start + sector.angle_increment + sector.range_max)
        if not (usable and len(sector.intensities) and sector.range_max > sector.range_min):
            return None
        if self._sectors and _range_scale(sector) != _range_scale(self._sectors[0]):
            self._sectors = []
        self._sectors.append(sector)
        azimuths = np.unwrap(np.concatenate([_azimuths(part) for part in self._sectors]))
        covered = abs(azimuths[-1] - azimuths[0]) + 1.5 * abs(sector.angle_increment)
        if covered < math.tau and len(azimuths) < _MOST_RAYS:
            return None
        sectors, self._sectors = self._sectors, []
        return self._joined(sectors, azimuths)

    def _joined(self, sectors: list[Any], azimuths: Array) -> Turn:
        near, far, bins = _range_scale(sectors[0])
        echoes = np.zeros((len(azimuths), bins), dtype=np.float32)
        for row, ray in zip(echoes, (ray for part in sectors for ray in part.intensities)):
            row[: len(ray.echoes)] = ray.echoes[:bins]
        echoes = np.nan_to_num(echoes, posinf=0.0).clip(min=0.0)
        # The unit is the device's own: 0 to 1 in some drivers, counts in others.
        self._brightest = max(self._brightest, float(echoes.max(initial=0.0)))
        power = np.rint(echoes * (255 / self._brightest)).astype(np.uint8)
        times = np.concatenate([_times(part) for part in sectors])
        timed = len(times) > 1 and times[-1] > times[0]
        offsets = np.linspace(0.0, times[-1] - times[0], len(times)) if timed else None
        bin_size = (far - near) / max(bins - 1, 1)
        chirps = np.ones(len(power))
        return Turn(sectors[0].header, power, azimuths, offsets, chirps, bin_size, near)


def _range_scale(sector: Any) -> tuple[float, float, int]:
    return float(sector.range_min), float(sector.range_max), len(sector.intensities[0].echoes)


def _azimuths(sector: Any) -> Array:
    return sector.angle_start + sector.angle_increment * np.arange(len(sector.intensities))


def _times(sector: Any) -> Array:
    step = sector.time_increment.sec + sector.time_increment.nanosec * 1e-9
    return stamp_of(sector) + step * np.arange(len(sector.intensities))
