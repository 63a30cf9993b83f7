"""One laser, or one sensor of point clouds: where it sits, and the beams in its messages."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import inverse
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import OPTICAL_IN_BODY, mount_matrix, turned
from sweep_slam.pipeline.parameters import LASER_SECTIONS, ScanParameters
from sweep_slam.pipeline.sensors.beams import Ranges, ValidBeams, clean_beams, read_ranges
from sweep_slam.pipeline.sensors.point_clouds import Cloud, flattened, is_planar
from sweep_slam.pipeline.time.sweep_timing import SweepTiming

_MESSAGES_KEPT = 4
_USUAL_HEIGHT = 0.3  # metres, of a sensor whose clouds do not come in its own frame


class View(NamedTuple):
    """One laser's share of a scan."""

    laser: "Laser"
    ranges: Ranges
    beams: ValidBeams
    offsets: Array | None
    """(n,) seconds from its stamp to each beam; None if all are at the stamp."""
    delay: float = 0.0
    """Seconds from the time of the scan that it is part of to its own stamp."""


class Laser:
    """It is known by its topic and frame. It has a `number` once it is in use."""

    def __init__(self, topic: str, frame: str, parameters: ScanParameters, frames: Frames) -> None:
        self.topic, self.frame, self.parameters = topic, frame, parameters
        self.number: int | None = None
        self.timing = SweepTiming(parameters)
        self.mount = np.eye(4)
        """Where it was declared to be on the base, at its newest scan. A cloud's is level."""
        self.is_placed_by_parameter = False
        """Whether that is from its `mount` parameter, for want of a transform."""
        self.recent: deque[Any] = deque(maxlen=_MESSAGES_KEPT)
        self.time = -math.inf
        """That of its newest message, on the steady clock."""
        self._frames = frames

    @property
    def section(self) -> str:
        """That of its parameters; empty if it has none of its own."""
        number = self.number or 0
        return LASER_SECTIONS[number] if number < len(LASER_SECTIONS) else ""

    @property
    def is_cloud(self) -> bool:
        """Whether its messages are point clouds."""
        return isinstance(self.recent[-1], Cloud)

    def adjust(self, parameters: ScanParameters) -> None:
        """Use these from now on."""
        self.parameters = self.timing.parameters = parameters

    def reach(self, message: Any) -> float:
        """Seconds from a sweep's stamp to its last beam."""
        if not isinstance(message, Cloud):
            return self.timing.reach(message)
        return self.parameters.time_offset + (0.0 if message.times is None else message.times.max())

    def view(self, message: Any, odometry: Pose | None = None) -> View:
        """`odometry` is the base as published, which places a cloud that is in a fixed frame."""
        if isinstance(message, Cloud):
            ranges = self._flattened(message, odometry)
        else:
            self.mount, ranges = self._declared_mount(), read_ranges(message, self.parameters)
        beams = self.beams_of(ranges)
        if not isinstance(message, Cloud):
            return View(self, ranges, beams, self.timing.offsets(message, beams.phases))
        self.timing.middle = late = self.parameters.time_offset
        if ranges.times is None:
            return View(self, ranges, beams, np.full(len(beams.hit), late) if late else None)
        kept = np.rint((beams.phases + 0.5) * max(ranges.beams - 1, 1)).astype(int)
        return View(self, ranges, beams, ranges.times[kept] + late)

    def beams_of(self, ranges: Ranges) -> ValidBeams:
        """In the base frame, with the mount's corrections."""
        mount = turned(self.mount, (0.0, 0.0, self.parameters.yaw_offset))
        mount = mount * (1, -1, 1, 1) if self.parameters.mirrored else mount
        return clean_beams(ranges, mount, self.parameters)

    def _declared_mount(self) -> Array:
        given = self.parameters.mount
        mount = self._frames.mount(self.frame, given, f"{self.section or 'scan'}.mount")
        self.is_placed_by_parameter = mount is mount_matrix(given)
        return mount

    def _flattened(self, cloud: Cloud, odometry: Pose | None) -> Ranges:
        frames, origin = self._frames, None
        if frames.is_fixed(self.frame):
            to_odometry = frames.tree.lookup(frames.odometry, self.frame)
            x, y, yaw = (
                (math.nan, math.nan, 0.0) if odometry is None else inverse(odometry).tolist()
            )
            to_base = mount_matrix((x, y, 0.0, 0.0, 0.0, yaw))
            to_base = to_base if to_odometry is None else to_base @ to_odometry
            origin = np.array(
                (*self.parameters.mount[:2], self.parameters.mount[2] or _USUAL_HEIGHT)
            )
        else:
            to_base = self._declared_mount()
            if self.is_placed_by_parameter and "optical" in self.frame:
                to_base = to_base @ OPTICAL_IN_BODY
            elif frames.is_usual_base(self.frame) and not is_planar(cloud):
                origin = np.array((0.0, 0.0, _USUAL_HEIGHT))
        self.mount = np.eye(4)
        self.mount[:3, 3] = origin = to_base[:3, 3] if origin is None else origin
        return flattened(cloud, to_base, origin, self.parameters)
