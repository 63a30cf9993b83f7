"""Makes a `RadarSweep` of each turn of a spinning radar."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.measurements import RadarSweep
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.pipeline.sensors.navtech import row_headers
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack
from sweep_slam.pipeline.sensors.radar_turns import ImageReader, SectorJoiner, Turn


class RadarConverter:
    """The radar's part of the pipeline."""

    def __init__(
        self, parameters: SharedParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self.images = ImageReader(parameters.radar)
        self._frames = frames
        self._warn = warn
        self._period = parameters.radar.period
        self._sectors = SectorJoiner()
        self._learnt: dict[str, Any] = {}

    def assemble(self, topic: str, message_type: str, message: Any) -> Turn | None:
        """The whole sweep that this message completes, or None. Raises `MalformedError`."""
        if message_type == messages.RADAR_SECTOR:
            return self._sectors.add(message)
        image, headers = message, None
        if message_type == messages.RADAR_B_SCAN:
            image = message.b_scan_img
            headers = row_headers(np.array(message.timestamps), np.array(message.encoder_values))
        return self.images.turn(image, topic, headers)

    def expect_period(self, period: float) -> None:
        """Take a first guess at the seconds between sweeps."""
        self._period = self.images.radar.period or period

    def reach(self, turn: Turn) -> float:
        """Seconds from a sweep's stamp to its last beam."""
        return float(self._offsets(turn).max(initial=0.0))

    def convert(self, turn: Turn, time: float, track: OdometryTrack | None) -> RadarSweep:
        """The measurement for a sweep whose stamp is `time` on the steady clock."""
        radar, frame = self.images.radar, messages.frame_name(turn.header.frame_id)
        mount = self._frames.mount(frame, radar.mount, "radar.mount")
        # Turning the beams themselves also serves a radar that hangs upside down.
        beams = mount[:2, :2] @ np.array([np.cos(turn.azimuths), np.sin(turn.azimuths)])
        near = max(math.ceil((radar.min_range - turn.first_range) / turn.bin_size), 0)
        far = max(math.floor((radar.max_range - turn.first_range) / turn.bin_size) + 1, 0)
        offsets = self._offsets(turn)
        odometry = track.pose_at(time) if track else None
        motion = track.motion(odometry, time + offsets) if track and odometry is not None else None
        if turn.power.size:
            azimuths, bins = turn.power.shape
            if self.images.is_scale_guessed and track is None:
                raise InputError(
                    f"The radar's images ({azimuths} azimuths by {bins} bins) do not state their "
                    f"geometry, and there is no odometry to measure it by. Choose a profile "
                    f"(--robot k2pi, oxford, mulran or radiate), or set radar.bin_size and "
                    f"radar.direction."
                )
            is_clockwise = np.median(np.diff(turn.azimuths, prepend=0.0)) < 0
            self._learnt = {
                "azimuths": azimuths,
                "bins": bins,
                "bin_size": turn.bin_size,
                "rows": self.images.rows or "azimuth",
                "direction": "clockwise" if is_clockwise else "counterclockwise",
                "doppler": radar.doppler,
            }
        return RadarSweep(
            time,
            np.ascontiguousarray(turn.power[:, near:far]),
            np.arctan2(beams[1], beams[0]),
            offsets,
            turn.bin_size,
            turn.first_range + near * turn.bin_size,
            radar.doppler * turn.chirps,
            mount[:3, 3].copy(),
            odometry,
            motion,
        )

    def report(self) -> dict[str, Any]:
        """What was learnt about the sensor, for `run.json`."""
        return {"radar": {**self._learnt, "period": self._period}}

    def _offsets(self, turn: Turn) -> Array:
        if turn.offsets is not None:
            return turn.offsets
        return self._period * (np.linspace(0, 1, len(turn.power), endpoint=False) - turn.stamped)


def describe_radar(radar: dict[str, Any]) -> str:
    """In a sentence, what a converter has reported."""
    return (
        "The radar is read as {azimuths} azimuths, {direction}, by {bins} bins of {bin_size:.4g} "
        "m, with a row for each {rows}, a turn in {period:.3g} s and a Doppler constant of "
        "{doppler:.3g} s."
    ).format(**radar)
