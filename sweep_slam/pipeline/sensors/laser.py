"""Makes a `Scan` of each LaserScan."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.measurements import Scan
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.pipeline.sensors.beams import clean_beams
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack
from sweep_slam.pipeline.time.sweep_timing import SweepTiming

_ASKEW = 0.5  # radians; a laser ahead of the axle also seems turned in a bend


class LaserConverter:
    """The laser's part of the pipeline. `RadarConverter` has the same methods."""

    def __init__(
        self, parameters: SharedParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self._parameters = parameters.scan
        self._frames = frames
        self._warn = warn
        self._timing = SweepTiming(parameters.scan.timing, 0.0)

    def assemble(self, message_type: str, message: Any) -> Any | None:
        """The whole sweep that this message completes, which has a `header`; or None."""
        return message

    def expect_period(self, period: float) -> None:
        """Take a first guess at the seconds between sweeps."""
        self._timing.period = period

    def reach(self, message: Any) -> float:
        """Seconds from a sweep's stamp to its last beam."""
        return self._timing.reach(message)

    def convert(self, message: Any, time: float, track: OdometryTrack | None) -> Scan:
        """The measurement for a sweep whose stamp is `time` on the steady clock."""
        frame = frame_name(message.header.frame_id)
        mount = self._frames.mount(frame, self._parameters.mount, "scan.mount")
        beams = clean_beams(message, mount, self._parameters)
        self._timing.note_time(time)
        self._timing.learn(time, message, beams, track)
        if track and self._timing.evidence.wanted and self._frames.is_assumed(frame):
            self._check_heading(track)
        offsets = self._timing.offsets(message, beams)
        odometry = track.pose_at(time) if track else None
        motion = None
        if track and odometry is not None and offsets is not None:
            motion = track.motion(odometry, time + offsets)
        return Scan(
            time,
            beams.points,
            beams.hit,
            np.zeros(len(beams.hit)) if offsets is None else offsets,
            beams.heights,
            mount[:3, 3].copy(),
            abs(float(message.angle_increment)),
            odometry,
            motion,
        )

    @property
    def is_blurred(self) -> bool:
        """Whether the last scan is distorted in a way that cannot yet be undone."""
        return self._timing.is_blurred

    def _check_heading(self, track: OdometryTrack) -> None:
        yaw = self._timing.evidence.mounting.yaw
        if yaw is not None and abs(yaw) > _ASKEW and not track.turned_by:
            track.turn_base(yaw)
            self._warn(
                f"The laser faces {math.degrees(yaw):.0f}° from the direction of travel, so poses "
                f"are given in its own axes. Set scan.mount=0,0,0,0,0,{yaw:.2f} to have the base's."
            )

    def report(self) -> dict[str, Any]:
        """What was learnt about the sensor, for `run.json`."""
        return {"sweep_timing": self._timing.report()}
