"""What a back end is given: plain, frozen records in the robot's base frame (REP 103).

All times are seconds on one clock, and rise strictly within each kind of measurement. A sweep
comes after the odometry and IMU samples that cover it, so those may run ahead of it. Times
can bunch up or leap, as loggers stamp them: do not divide by one interval unguarded.
"""

from dataclasses import dataclass

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import poses_along, transform_each


@dataclass(frozen=True, slots=True)
class Scan:
    """One sweep, or part of one, of a planar laser. Invalid beams are gone; n may be 0.

    Beams keep the sensor's order, so neighbours in the arrays are neighbours in bearing. That
    order may run either way round, and in time it may run either way and start anywhere.
    """

    time: float
    """The instant that the estimated pose is for."""
    points: Array
    """(n, 2) beam ends in metres, each in the base frame as it stood at that beam's time."""
    hit: Array
    """(n,) bool. Where false, nothing was there and the point only marks how far is free."""
    offsets: Array
    """(n,) seconds from `time` to each beam; all zero for an instantaneous scan."""
    heights: Array
    """(n,) z of each beam end in the base frame, in metres."""
    origin: Array
    """(3,) where the beams start, in the base frame. With several `lasers`, their middle."""
    angle_step: float
    """Radians between neighbouring beams of the sensor, positive."""
    odometry: Pose | None = None
    """The base in the odometry frame at `time`, with jumps taken out. It may come and go."""
    motion: Array | None = None
    """(n, 3) the base at each beam's time seen from the base at `time`, by odometry.

    None without odometry, and for an instantaneous scan.
    """
    lasers: tuple[tuple[slice, Array], ...] = ()
    """Where the beams of several lasers follow each other: which are each one's, and its origin.

    Only a back end that `takes_several_lasers` is given such a scan.
    """

    def deskewed(self, twist: Array | None = None) -> Array:
        """The points (n, 2) in the base frame at `time`.

        The sweep's motion is `twist` if given, else what odometry saw, else none.
        """
        if twist is not None:
            return transform_each(poses_along(twist, self.offsets), self.points)
        return self.points if self.motion is None else transform_each(self.motion, self.points)

    @property
    def has_returns(self) -> bool:
        """Whether it shows anything."""
        return 1 in self.hit.tobytes()  # several times faster than `any`

    @property
    def ranges(self) -> Array:
        """(n,) planar distance from the sensor to each point."""
        origins = self.origins
        return np.hypot(self.points[:, 0] - origins[:, 0], self.points[:, 1] - origins[:, 1])

    @property
    def origins(self) -> Array:
        """(n, 3) where each beam starts; or (1, 3), if they all start at `origin`."""
        if not self.lasers:
            return self.origin[None]
        sizes = [beams.stop - beams.start for beams, _ in self.lasers]
        return np.repeat([origin for _, origin in self.lasers], sizes, axis=0)

    def parts(self) -> list["Scan"]:
        """A scan for each laser, all for the same `time`."""
        return [
            Scan(
                self.time, self.points[beams], self.hit[beams], self.offsets[beams],
                self.heights[beams], origin, self.angle_step, self.odometry,
                None if self.motion is None else self.motion[beams],
            )
            for beams, origin in self.lasers
        ] or [self]  # fmt: skip


@dataclass(frozen=True, slots=True)
class RadarSweep:
    """One turn of a spinning radar, rows in time order."""

    time: float
    """The time of the first azimuth, which the estimated pose is for."""
    power: Array
    """(azimuths, bins) uint8 echo strength."""
    azimuths: Array
    """(azimuths,) radians, counter-clockwise from the base's x axis."""
    offsets: Array
    """(azimuths,) seconds from `time` to each row."""
    bin_size: float
    """Metres from one range bin to the next."""
    first_range: float
    """Metres to the middle of bin 0."""
    doppler: Array
    """(azimuths,) β in seconds: measured range = true range - β · (velocity · beam direction)."""
    origin: Array
    """(3,) the antenna in the base frame."""
    odometry: Pose | None = None
    """As `Scan.odometry`."""
    motion: Array | None = None
    """As `Scan.motion`, one row for each azimuth."""

    @property
    def has_returns(self) -> bool:
        """Whether it shows anything."""
        return bool(self.power.size and self.power.min() < self.power.max())


@dataclass(frozen=True, slots=True)
class Odometry:
    """One sample of dead reckoning."""

    time: float
    pose: Pose
    """The base in the odometry frame, with jumps taken out."""
    twist: Array
    """(3,) forward m/s, leftward m/s and turn rate rad/s, from the last few poses."""


@dataclass(frozen=True, slots=True)
class Imu:
    """One inertial sample, in SI units and turned into the base frame's axes."""

    time: float
    angular_velocity: Array
    """(3,) rad/s."""
    acceleration: Array | None
    """(3,) specific force in m/s², +g upwards at rest. None if the sensor has none to trust."""
    origin: Array
    """(3,) where the sensor sits in the base frame."""


@dataclass(frozen=True, slots=True)
class Height:
    """A height reading, from a barometer or a range sensor that looks down."""

    time: float
    height: float
    """Metres upwards from an arbitrary but fixed level."""
    deviation: float
    """Its standard deviation in metres."""
    along_body: bool = False
    """True if it was measured along the base's z axis, and so grows with tilt."""


@dataclass(frozen=True, slots=True)
class Picture:
    """One frame of a calibrated camera."""

    time: float
    pixels: Array
    """(rows, columns) uint8 grey levels."""
    camera_matrix: Array
    """(3, 3) intrinsics."""
    distortion: Array
    """OpenCV's distortion coefficients."""
    mount: Array
    """(4, 4) the optical frame (z forward, x right) in the base frame."""
    odometry: Pose | None = None
    """As `Scan.odometry`."""


Sweep = Scan | RadarSweep
Aid = Odometry | Imu | Height | Picture
"""What helps a back end between sweeps, but gets no pose of its own."""
