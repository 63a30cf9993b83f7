"""Folders of polar PNGs as the Oxford, Boreas, MulRan and RADIATE data sets lay them out.

Each file becomes one `sensor_msgs/Image` of the same pixels, as those data sets' players give.
"""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_slam import message_builders, messages
from sweep_slam.messages import Message
from sweep_slam.pipeline.sensors.images import UnreadableImageError, decode_image
from sweep_slam.pipeline.sensors.navtech import AZIMUTHS, ROW_HEADER, read_row_headers, seconds
from sweep_slam.profiles import profile_path
from sweep_slam.recordings.recording import Recording, Topic
from sweep_slam.settings import flatten
from sweep_slam.text_files import read_lines, read_yaml

TOPIC, FRAME = "/radar/polar", "radar"

_MULRAN_AS_OXFORD = "polar_oxford_form"
_IMAGE_FOLDERS = (
    "radar",
    "Navtech_Polar",
    *(
        f"{within}{name}"
        for name in ("polar", _MULRAN_AS_OXFORD)
        for within in ("sensor_data/radar/", "radar/", "")
    ),
    ".",
)
_MULRAN_BINS = 3360
_PROFILE_BY_BINS = {576: "radiate", _MULRAN_BINS: "mulran"}
_RADIATE_TIME = re.compile(r"Frame:\s*(\d+)\s+Time:\s*(\d+)(?:\.(\d+))?$")
_OXFORD_BINS = 3768
# Boreas changed its radar in September 2021, from 3360 bins to finer ones.
_BOREAS_BIN_SIZES, _BOREAS_RANGE_OFFSET = {3360: 0.0596, 6848: 0.04381}, -0.31
_LEAST_STAMP = 1e8  # a smaller number in a file's name counts frames
_MOST_TRIED = 10  # files, in search of one that is whole


def open_radar_folder(path: Path) -> Recording | None:
    """The radar data set in the folder `path`, or None if it holds none."""
    for folder in (path / name for name in _IMAGE_FOLDERS):
        files = [file for file in folder.glob("*.png") if file.stem.isdecimal()]
        if files:
            return RadarFolder(path, sorted(files, key=lambda file: int(file.stem)))
    return None


class RadarFolder(Recording):
    """Numbered polar images. Their size and row headers tell which radar took them."""

    def __init__(self, path: Path, files: list[Path]) -> None:
        name, implied = _recognize(_first_whole(files), files[0].resolve().parent.name)
        super().__init__(path, f"{name} folder")
        self.implied = implied
        self.topics = [Topic(TOPIC, messages.IMAGE, len(files))]
        self._files = files
        self._period = implied.get("radar.period", 0.25)
        self._listed = _listed_times(files[0].resolve().parent.with_name("Navtech_Polar.txt"))

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        stamp, damaged = 1.0 - self._period, 0
        for done, file in enumerate(self._files if TOPIC in topics else (), start=1):
            self.progress = done / len(self._files)
            try:
                pixels = _read_png(file)
            except (OSError, UnreadableImageError):
                self.warn(f"{file} is damaged, and is left out.")
                self.undecodable[TOPIC] = damaged = damaged + 1
                continue
            stamp = self._stamp(file, pixels) or stamp + self._period
            yield Message(TOPIC, messages.IMAGE, stamp + self._period, polar_image(stamp, pixels))

    def _stamp(self, file: Path, pixels: Array) -> float | None:
        """The time of the first azimuth. Boreas names its files by the middle one."""
        if headers := read_row_headers(pixels):
            return float(headers.times[0])
        number = int(file.stem)
        if number in self._listed:
            return self._listed[number]
        if number > _LEAST_STAMP:
            return float(seconds(np.array([number], dtype=float))[0])
        self.warn(f"Some images in {self.path} have no time, and are put {self._period} s apart.")
        return None


def polar_image(stamp: float, pixels: Array) -> Any:
    """A mono8 Image of uint8 `pixels`, in the radar's frame."""
    height, width = pixels.shape
    header = message_builders.header(stamp, FRAME)
    return message_builders.build(
        messages.IMAGE, header, height, width, "mono8", 0, width, pixels.reshape(-1)
    )


def _read_png(file: Path) -> Array:
    return decode_image(np.fromfile(file, dtype=np.uint8))


def _first_whole(files: list[Path]) -> Array:
    for file in files[:_MOST_TRIED]:
        try:
            return _read_png(file)
        except (OSError, UnreadableImageError):
            continue
    raise InputError(f"The images in {files[0].parent} are damaged. Copy them again.")


def _recognize(pixels: Array, folder: str) -> tuple[str, dict[str, Any]]:
    """The data set's name and parameters. An unknown one has none, and the user must set them."""
    if folder == _MULRAN_AS_OXFORD and 0 <= max(pixels.shape) - _MULRAN_BINS <= ROW_HEADER:
        return "MulRan", _profile("mulran")
    if read_row_headers(pixels):
        bins, values = pixels.shape[1] - ROW_HEADER, _profile("oxford")
        if bins == _OXFORD_BINS:
            return "Oxford radar", values
        if bins not in _BOREAS_BIN_SIZES:
            return "Navtech radar", {}
        values["radar.bin_size"] = _BOREAS_BIN_SIZES[bins]
        return "Boreas radar", {**values, "radar.range_offset": _BOREAS_RANGE_OFFSET}
    if min(pixels.shape) == AZIMUTHS and (profile := _PROFILE_BY_BINS.get(max(pixels.shape))):
        return {"radiate": "RADIATE", "mulran": "MulRan"}[profile], _profile(profile)
    return "polar image", {}


def _profile(name: str) -> dict[str, Any]:
    return flatten(read_yaml(profile_path(name)))


def _listed_times(path: Path) -> dict[int, float]:
    """RADIATE's time for each frame number. Its nanoseconds have no leading zeros."""
    lines = read_lines(path) if path.is_file() else ()
    matches = [_RADIATE_TIME.match(line) for _, line in lines]
    return {int(match[1]): int(match[2]) + 1e-9 * int(match[3] or 0) for match in matches if match}
