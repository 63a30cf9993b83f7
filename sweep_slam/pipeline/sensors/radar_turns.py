"""Reads one turn of the antenna from each kind of radar message."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.messages import stamp_of
from sweep_slam.pipeline.malformed import MalformedError
from sweep_slam.pipeline.radar_parameters import RadarParameters
from sweep_slam.pipeline.sensors.images import grey_pixels
from sweep_slam.pipeline.sensors.navtech import (
    AZIMUTHS,
    ROW_HEADER,
    STAMPED_AZIMUTH,
    RowHeaders,
    read_row_headers,
)
from sweep_slam.pipeline.sensors.radar_axes import AxisEvidence

_STAMPED = {"start": 0.0, "middle": STAMPED_AZIMUTH / (AZIMUTHS - 1), "end": 1.0}
_SLIGHT = 0.1  # a lead in one image under which the shorter side is the better guess
_GUESSED_REACH = 100.0  # metres, until odometry has given the scale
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
    stamped: float = 0.0
    """The share of the turn that had passed at its stamp."""


class ImageReader:
    """Reads polar images. What they do not state is taken from `radar`, or else guessed."""

    def __init__(self, radar: RadarParameters) -> None:
        self.radar, self.axes = radar, AxisEvidence()
        self.rows = ""
        """What changes from row to row, as it is being read; empty before the first image."""
        self.has_headers = False
        """Whether the images state their azimuths, and so which axis those are."""
        self.bin_size = 0.0

    @property
    def is_scale_guessed(self) -> bool:
        """Whether images have come, and nothing has said how long their bins are."""
        return bool(self.rows) and not self.radar.bin_size

    def turn(self, image: Any, topic: str, headers: RowHeaders | None = None) -> Turn:
        """`headers` are given if they came beside the image."""
        radar, power, is_beside = self.radar, grey_pixels(image), headers is not None
        if embedded := read_row_headers(power):
            headers, power = embedded, power[:, ROW_HEADER:]
        self.has_headers = headers is not None and len(headers.times) in power.shape
        self.rows = self._rows(power, len(headers.times) if headers and self.has_headers else 0)
        power = power.T if self.rows == "range" else power
        if not headers and (embedded := read_row_headers(power)):
            headers, power = embedded, power[:, ROW_HEADER:]
        count, sense = len(power), -1 if radar.direction == "clockwise" else 1
        stamped = _STAMPED[
            radar.stamped if radar.stamped != "auto" else _usual_stamp(topic, is_beside)
        ]
        if headers and len(headers.times) == count:
            azimuths, chirps = sense * headers.angles, headers.chirps
            offsets = headers.times - headers.times[round(stamped * (count - 1))]
        else:
            azimuths = radar.first_azimuth + np.arange(count) * (sense * math.tau / count)
            offsets, chirps = None, np.ones(count)
        self.bin_size = size = radar.bin_size or _GUESSED_REACH / power.shape[1]
        first_range = radar.range_offset + 0.5 * size
        return Turn(image.header, power, azimuths, offsets, chirps, size, first_range, stamped)

    def _rows(self, pixels: Array, azimuths: int) -> str:
        height, width = pixels.shape
        if not azimuths:
            self.axes.add(pixels)
        if self.radar.rows != "auto":
            return self.radar.rows
        if azimuths:
            return "azimuth" if height == azimuths else "range"
        if self.rows:
            return self.rows
        if (height == AZIMUTHS) != (width == AZIMUTHS):
            return "azimuth" if height == AZIMUTHS else "range"
        lead = self.axes.lead if abs(self.axes.lead) > _SLIGHT else width - height
        return "azimuth" if lead >= 0 else "range"


def _usual_stamp(topic: str, is_b_scan: bool) -> str:
    """As Navtech's driver stamps its two kinds of message."""
    return "middle" if is_b_scan else "end" if topic.endswith("b_scan_image") else "start"


class SectorJoiner:
    """Joins RadarSector messages until the antenna has gone round."""

    def __init__(self) -> None:
        self._sectors: list[Any] = []
        self._brightest = 1.0

    def add(self, sector: Any) -> Turn | None:
        """Take the next sector, and give the turn that it completes."""
        if not len(sector.intensities):
            return None
        is_finite = math.isfinite(sector.angle_start + sector.angle_increment + sector.range_max)
        if not (is_finite and sector.range_max > sector.range_min):
            raise MalformedError("A radar sector has no valid angles or ranges. Check its driver.")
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
