"""The parameters that every back end shares."""

from typing import Literal

from sweep_core.parameters import Parameters, parameter
from sweep_slam.pipeline.sensors.radar_parameters import RadarParameters

Mount = tuple[float, float, float, float, float, float]
UNSET_MOUNT = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def _mount(sensor: str) -> Mount:
    description = f"x, y, z, roll, pitch, yaw of the {sensor} on the base, used where TF lacks it."
    return parameter(UNSET_MOUNT, description, "m, rad")


class TopicParameters(Parameters):
    """Which topics to read. Left empty, a recording's are found by type."""

    scan: str = parameter("", "Laser scans.")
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
    min_range: float = parameter(0.05, "Nearer returns are dropped.", "m", at_least=0, at_most=100)
    max_range: float = parameter(
        100.0, "Farther returns are dropped.", "m", at_least=0.1, at_most=1000
    )
    clear_range: float = parameter(
        5.0, "How far a beam with no return marks space as free.", "m", at_least=0, at_most=1000
    )
    mount: Mount = _mount("laser")


class OdometryParameters(Parameters):
    """Wheel odometry."""

    enabled: bool = parameter(True, "Use odometry where there is any.")


class ImuParameters(Parameters):
    """The inertial sensor."""

    enabled: bool = parameter(True, "Use an IMU where there is one.")
    mount: Mount = _mount("IMU")


class CameraParameters(Parameters):
    """The camera."""

    enabled: bool = parameter(True, "Use a camera where there is one.")
    mount: Mount = _mount("camera body (x forward)")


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
    radar: RadarParameters = RadarParameters()
    odometry: OdometryParameters = OdometryParameters()
    imu: ImuParameters = ImuParameters()
    camera: CameraParameters = CameraParameters()
    loop_closure: LoopClosureParameters = LoopClosureParameters()
    map: MapParameters = MapParameters()
