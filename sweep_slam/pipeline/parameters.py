"""The parameters that every back end shares."""

import re
from typing import Literal

from pydantic import field_validator

from sweep_core.parameters import Parameters, parameter
from sweep_slam.pipeline.radar_parameters import RadarParameters

Mount = tuple[float, float, float, float, float, float]
UNSET_MOUNT = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
LASER_SECTIONS = ("scan", "scan_2", "scan_3", "scan_4")
"""Those of the lasers, in the order of `metrics.scan_topics`."""

_OF_ALL_LASERS = {"min_range", "max_range", "clear_range", "footprint", "height_band"}


def _mount(sensor: str) -> Mount:
    description = f"x, y, z, roll, pitch, yaw of the {sensor} on the base, used where TF lacks it."
    return parameter(UNSET_MOUNT, description, "m, rad")


def _scale(description: str) -> float:
    return parameter(1.0, description, at_least=1e-6, at_most=1e6)


def _factor(description: str) -> float:
    return parameter(1.0, description, at_least=-1e6, at_most=1e6)


class TopicParameters(Parameters):
    """Which topics to read. Left empty, a recording's are found by type."""

    scan: str = parameter("", "Laser scans or point clouds. It takes a list.")
    radar: str = parameter("", "Radar sweeps.")
    odometry: str = parameter("", "Odometry. `/tf` takes it from the transforms.")
    imu: str = parameter("", "Inertial samples.")
    height: str = parameter("", "A barometer or a downward range sensor. Used only if named.")
    image: str = parameter("", "Camera images, raw or compressed.")
    camera_info: str = parameter("", "The camera's calibration.")


class FrameParameters(Parameters):
    """Frame names. Left empty, they are taken from the messages."""

    map: str = parameter("map", "The frame of the map.")
    odometry: str = parameter("", "The frame that odometry is given in.")
    base: str = parameter("", "The frame on the robot whose pose is estimated.")


class ScanParameters(Parameters):
    """The laser."""

    timing: Literal["auto", "forward", "reverse", "instant"] = parameter(
        "auto",
        "When each beam was taken. `forward`: in index order, from the stamp on. `reverse`: in "
        "reverse order, ending at the stamp. `instant`: all at the stamp. `auto`: as found.",
    )
    sweep_start: float = parameter(
        0.0,
        "Where in the array a sweep starts and ends, as a share of its length.",
        at_least=0,
        at_most=1,
    )
    time_offset: float = parameter(
        0.0, "Added to the time of each beam.", "s", at_least=-10, at_most=10
    )
    min_range: float = parameter(0.05, "Nearer returns are dropped.", "m", at_least=0, at_most=100)
    max_range: float = parameter(
        100.0, "Farther returns are dropped.", "m", at_least=0.1, at_most=1000
    )
    clear_range: float = parameter(
        5.0, "How far a beam with no return marks space as free.", "m", at_least=0, at_most=1000
    )
    mount: Mount = _mount("laser")
    height_band: tuple[float, ...] = parameter(
        (),
        "The lowest and highest z, in the base frame, of a cloud's points that count. Left empty: "
        "from clear of the floor to 0.5 m above the sensor.",
        "m",
    )
    range_scale: float = _scale("Metres in one unit of the driver's ranges.")
    angle_scale: float = _scale("Radians in one unit of the driver's angles.")
    mirrored: bool = parameter(False, "The driver's bearings run the wrong way round.")
    yaw_offset: float = parameter(
        0.0, "Turns the laser on the base, beyond its transform.", "rad", at_least=-7, at_most=7
    )
    masked_sectors: tuple[float, ...] = parameter(
        (),
        "Beams to leave out: pairs of the driver's bearings, each counter-clockwise from, to.",
        "rad",
    )
    footprint: tuple[float, ...] = parameter(
        (), "x, y of each corner of the robot, in the base frame. Returns inside are dropped.", "m"
    )

    @field_validator("masked_sectors", "footprint")
    @classmethod
    def _is_in_pairs(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) % 2:
            raise ValueError("it takes pairs of numbers")
        return values

    @field_validator("height_band")
    @classmethod
    def _is_a_band(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if values and not (len(values) == 2 and values[0] < values[1]):
            raise ValueError("it takes two heights, the lower first")
        return values


class OdometryParameters(Parameters):
    """Wheel odometry."""

    enabled: bool = parameter(True, "Use odometry where there is any.")
    distance_scale: float = _factor("True metres for each that it reports.")
    turn_scale: float = _factor("True radians for each that it reports.")
    drift: float = parameter(
        0.0, "Turn to add for each metre driven forward.", "rad/m", at_least=-100, at_most=100
    )
    delay: float = parameter(
        0.0, "How long after the motion it is stamped.", "s", at_least=-60, at_most=60
    )


class ImuParameters(Parameters):
    """The inertial sensor."""

    enabled: bool = parameter(True, "Use an IMU where there is one.")
    mount: Mount = _mount("IMU")
    accelerometer: bool = parameter(True, "Use its accelerations. They must include gravity.")
    accelerometer_axes: str = parameter(
        "x,y,z", "Which axes, after its transform, truly point forward, left and up: `y,x,-z`."
    )
    accelerometer_scale: float = _scale("m/s² in one unit of its accelerations.")
    gyroscope_axes: str = parameter("x,y,z", "The same for its angular velocities.")
    gyroscope_scale: tuple[float, float, float] = parameter(
        (1.0, 1.0, 1.0), "rad/s in one unit of those, about forward, left and up."
    )

    @field_validator("accelerometer_axes", "gyroscope_axes")
    @classmethod
    def _names_each_axis(cls, text: str) -> str:
        axes = re.split(r"[,\s]+", text.strip().lower())
        if sorted(axis.removeprefix("-") for axis in axes) != ["x", "y", "z"]:
            raise ValueError("it takes x, y and z once each, in any order, as in y,x,-z")
        return ",".join(axes)


class CameraParameters(Parameters):
    """The camera."""

    enabled: bool = parameter(True, "Use a camera where there is one.")
    mount: Mount = _mount("camera body (x forward)")
    rotation_offset: tuple[float, float, float] = parameter(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw that turn the camera about the base's axes, beyond its transform.",
        "rad",
    )
    images: Literal["auto", "raw", "rectified"] = parameter(
        "auto", "Whether the lens's distortion is undone. `auto`: if the topic's name has `rect`."
    )


class CalibrationParameters(Parameters):
    """Checks of the sensors against the sweeps."""

    enabled: bool = parameter(True, "Find what is wrong with the sensors, and correct it.")
    timing_only: bool = parameter(
        False, "Find only when a laser's beams were taken, and take all else as it comes."
    )


class LoopClosureParameters(Parameters):
    """Revisits."""

    enabled: bool = parameter(True, "Recognize revisits, and correct the path and map.")


class MapParameters(Parameters):
    """The occupancy grid."""

    resolution: float = parameter(
        0.05,
        "Side of a cell. Radar maps are never finer than a few range bins.",
        "m",
        at_least=0.005,
        at_most=10,
    )


class SharedParameters(Parameters):
    """All sections but the back ends' own."""

    topics: TopicParameters = TopicParameters()
    frames: FrameParameters = FrameParameters()
    scan: ScanParameters = ScanParameters()
    scan_2: ScanParameters = ScanParameters()
    scan_3: ScanParameters = ScanParameters()
    scan_4: ScanParameters = ScanParameters()
    radar: RadarParameters = RadarParameters()
    odometry: OdometryParameters = OdometryParameters()
    imu: ImuParameters = ImuParameters()
    camera: CameraParameters = CameraParameters()
    calibration: CalibrationParameters = CalibrationParameters()
    loop_closure: LoopClosureParameters = LoopClosureParameters()
    map: MapParameters = MapParameters()

    def laser(self, number: int) -> ScanParameters:
        """The block of the laser with that number, from 0. `scan` sets the limits for all."""
        if not number:
            return self.scan
        own = (
            getattr(self, LASER_SECTIONS[number])
            if number < len(LASER_SECTIONS)
            else ScanParameters()
        )
        inherited = _OF_ALL_LASERS - own.model_fields_set
        return own.model_copy(update={key: getattr(self.scan, key) for key in inherited})
