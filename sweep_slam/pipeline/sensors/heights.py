"""Makes `Height` measurements of a barometer's or a range sensor's messages."""

import math
from collections.abc import Callable
from typing import Any

from sweep_core.measurements import Height
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames

_RANGE_DEVIATION, _RANGE_SHARE = 0.01, 0.01  # metres, and share of the range
_DOWNWARD = 0.5  # the least cosine between the beam and the base's -z
_SCALE_HEIGHT = 8434.0  # metres over which air pressure falls by e, at 15 °C
_SEA_LEVEL, _PRESSURES = 101_325.0, (30_000.0, 120_000.0)  # Pa
_PRESSURE_DEVIATION = 3.0  # Pa, where the driver declares none


class HeightConverter:
    """Readings that are out of range, or from a sensor that is of no use, give nothing."""

    def __init__(self, frames: Frames, warn: Callable[[str], None]) -> None:
        self._frames = frames
        self._warn = warn

    def convert(self, message_type: str, message: Any, time: float) -> list[Height]:
        """The reading in a Range or FluidPressure message."""
        convert = self._range if message_type == messages.RANGE else self._pressure
        return convert(message, time)

    def _range(self, message: Any, time: float) -> list[Height]:
        distance = float(message.range)
        if not max(message.min_range, 0.0) < distance < (message.max_range or math.inf):
            return []
        frame, base = messages.frame_name(message.header.frame_id), self._frames.base
        # With no frame of its own, it is taken to look straight down from the base.
        mount = self._frames.tree.lookup(base, frame) if frame != base else None
        downward, above = (1.0, 0.0) if mount is None else (-mount[2, 0], mount[2, 3])
        if downward < _DOWNWARD:
            self._warn(
                f"The range sensor '{frame}' does not look down, so it gives no height. "
                f"Its beam is the frame's x axis: check the transform, or topics.height."
            )
            return []
        deviation = _RANGE_DEVIATION + _RANGE_SHARE * distance
        return [Height(time, float(distance * downward - above), deviation, along_body=True)]

    def _pressure(self, message: Any, time: float) -> list[Height]:
        pressure, variance = float(message.fluid_pressure), float(message.variance)
        unit = next((u for u in (1, 100, 1000) if _PRESSURES[0] < u * pressure < _PRESSURES[1]), 0)
        if not unit:
            self._warn("The barometer gives readings that are no air pressure. They are left out.")
            return []
        if unit > 1:
            self._warn(f"The barometer seems to give {'hPa' if unit == 100 else 'kPa'}, not Pa.")
        deviation = unit * math.sqrt(variance) if 0 < variance < math.inf else _PRESSURE_DEVIATION
        height = _SCALE_HEIGHT * math.log(_SEA_LEVEL / (unit * pressure))
        return [Height(time, height, _SCALE_HEIGHT * deviation / (unit * pressure))]
