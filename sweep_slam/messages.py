"""What recordings, the simulator and ROS subscriptions all hand to the pipeline."""

from enum import Enum
from typing import Any, NamedTuple


class Message(NamedTuple):
    """A ROS message, from rosbags or rclpy: their fields are the same."""

    topic: str
    type: str
    """Such as `sensor_msgs/msg/LaserScan`."""
    arrival: float
    """When it was recorded or received, in seconds on the receiver's clock."""
    data: Any


class Role(str, Enum):
    """What a topic is used for. Each value is a key under `topics`."""

    SCAN = "scan"
    RADAR = "radar"
    ODOMETRY = "odometry"
    IMU = "imu"
    HEIGHT = "height"
    IMAGE = "image"
    CAMERA_INFO = "camera_info"


LASER_SCAN = "sensor_msgs/msg/LaserScan"
MULTI_ECHO_SCAN = "sensor_msgs/msg/MultiEchoLaserScan"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
RANGE = "sensor_msgs/msg/Range"
FLUID_PRESSURE = "sensor_msgs/msg/FluidPressure"
RADAR_SECTOR = "marine_sensor_msgs/msg/RadarSector"
RADAR_B_SCAN = "navtech_msgs/msg/RadarBScanMsg"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

TYPES_BY_ROLE: dict[Role, tuple[str, ...]] = {
    Role.SCAN: (LASER_SCAN, MULTI_ECHO_SCAN),
    Role.RADAR: (RADAR_B_SCAN, RADAR_SECTOR, IMAGE),
    Role.ODOMETRY: (ODOMETRY,),
    Role.IMU: (IMU,),
    Role.HEIGHT: (RANGE, FLUID_PRESSURE),
    Role.IMAGE: (COMPRESSED_IMAGE, IMAGE),
    Role.CAMERA_INFO: (CAMERA_INFO,),
}


def stamp_of(message: Any) -> float:
    """The header stamp in seconds."""
    stamp = message.header.stamp
    return stamp.sec + stamp.nanosec * 1e-9


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")
