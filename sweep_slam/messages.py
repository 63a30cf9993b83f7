"""What recordings, the simulator and ROS subscriptions all hand to the pipeline."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from itertools import takewhile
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
POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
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

POINT_TYPES = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8")
"""NumPy's names for a PointField's types, which are numbered from 1."""

TYPES_BY_ROLE: dict[Role, tuple[str, ...]] = {
    Role.SCAN: (LASER_SCAN, MULTI_ECHO_SCAN, POINT_CLOUD),
    Role.RADAR: (RADAR_B_SCAN, RADAR_SECTOR, IMAGE),
    Role.ODOMETRY: (ODOMETRY,),
    Role.IMU: (IMU,),
    Role.HEIGHT: (RANGE, FLUID_PRESSURE),
    Role.IMAGE: (COMPRESSED_IMAGE, IMAGE),
    Role.CAMERA_INFO: (CAMERA_INFO,),
}

USUAL_NAMES = {
    Role.RADAR: ("polar", "b_scan_msg"),
    Role.ODOMETRY: ("odom", "pose"),
    Role.IMU: ("imu", "data", "data_raw"),
    Role.IMAGE: ("image_raw", "compressed", "image"),
}
"""What the last part of a topic's name usually is."""


def stamp_of(message: Any) -> float:
    """The header stamp in seconds."""
    stamp = message.header.stamp
    return stamp.sec + stamp.nanosec * 1e-9


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")


def topic_names(listed: str) -> list[str]:
    """Those in a text such as `front/scan, rear/scan`."""
    return [name.strip() for name in listed.strip("[] ").split(",") if name.strip()]


def scan_preference(topic: str) -> tuple[bool, str]:
    """A key that sorts laser topics: those with a usual name first."""
    return topic.rpartition("/")[2].lower() not in ("scan", "base_scan"), topic.strip("/")


def is_sensor_cloud(topic: str) -> bool:
    """False for the clouds that mapping and navigation make, by their names."""
    return not re.search(
        r"map|slam|voxel|octo|clearing|marked|registered_scan|trajector", topic.lower()
    )


def robot_namespace(topic: str, types: Mapping[str, str]) -> str:
    """The deepest namespace of `topic` with odometry or TF of its own, among topics of `types`."""
    spaces = {
        ("/" + name.lstrip("/")).rpartition("/")[0] + "/"
        for name, kind in types.items()
        if kind == TRANSFORMS or (kind == ODOMETRY and name.endswith("/odom"))
    }
    own = (space for space in spaces if ("/" + topic.lstrip("/")).startswith(space))
    return max(own, key=len, default="/")


def is_same_robot(topic: str, sweeps: str, types: Mapping[str, str]) -> bool:
    """Whether `topic` is of the robot that has the topic `sweeps`, or of none in particular."""
    robot = robot_namespace(topic, types)
    return robot == robot_namespace(sweeps, types) or (robot == "/" and "/odom" not in types)


def likeliest(topics: Iterable[str], neighbour: str, role: Role) -> str:
    """Prefer the namespace of the topic `neighbour`, then a usual name, then a short one."""

    def likeness(name: str) -> tuple[int, bool, int]:
        *spaces, leaf = name.strip("/").split("/")
        pairs = zip(spaces, neighbour.strip("/").split("/")[:-1])
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
        return shared, leaf.lower() in USUAL_NAMES.get(role, ()), -len(name)

    return max(sorted(topics), key=likeness)
