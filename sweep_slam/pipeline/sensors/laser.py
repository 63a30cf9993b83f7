"""Makes a `Scan` of each LaserScan."""

from typing import Any

import numpy as np

from sweep_core.measurements import Scan
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import mount_matrix, turned
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.pipeline.sensors.beams import Beams, Ranges, clean_beams, read_ranges
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack
from sweep_slam.pipeline.time.sweep_timing import SweepTiming


class LaserConverter:
    """The laser's part of the pipeline. `RadarConverter` has the same methods."""

    def __init__(self, parameters: ScanParameters, frames: Frames) -> None:
        self.parameters = parameters
        self.timing = SweepTiming(parameters)
        self.mount = np.eye(4)
        """Where the newest scan's laser was declared to be on the base."""
        self.is_placed_by_parameter = False
        """Whether that is from `scan.mount`, for want of a transform."""
        self._frames = frames

    def adjust(self, parameters: ScanParameters) -> None:
        """Use other corrections from now on."""
        self.parameters = self.timing.parameters = parameters

    def assemble(self, message_type: str, message: Any) -> Any | None:
        """The whole sweep that this message completes, which has a `header`; or None."""
        return message

    def expect_period(self, period: float) -> None:
        """Take a first guess at the seconds between sweeps."""
        self.timing.period = period

    def reach(self, message: Any) -> float:
        """Seconds from a sweep's stamp to its last beam."""
        return self.timing.reach(message)

    def convert(self, message: Any, time: float, track: OdometryTrack | None) -> Scan:
        """The measurement for a sweep whose stamp is `time` on the steady clock."""
        frame, parameters = frame_name(message.header.frame_id), self.parameters
        self.mount = self._frames.mount(frame, parameters.mount, "scan.mount")
        self.is_placed_by_parameter = self.mount is mount_matrix(parameters.mount)
        ranges = read_ranges(message, parameters)
        beams = self.beams_of(ranges)
        self.timing.note_time(time)
        offsets = self.timing.offsets(message, beams.phases)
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
            self.mount[:3, 3].copy(),
            abs(ranges.step),
            odometry,
            motion,
        )

    def report(self) -> dict[str, Any]:
        """What was learnt about the sensor, for `run.json`."""
        return {"sweep_timing": self.timing.report()}

    def beams_of(self, ranges: Ranges) -> Beams:
        """In the base frame, with the mount's corrections."""
        mount = turned(self.mount, (0.0, 0.0, self.parameters.yaw_offset))
        mount = mount * (1, -1, 1, 1) if self.parameters.mirrored else mount
        return clean_beams(ranges, mount, self.parameters)
