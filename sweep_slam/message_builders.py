"""Makes ROS messages without ROS, for the sources that are not bags."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from sweep_core.arrays import Array
from sweep_slam import messages

TYPESTORE = get_typestore(Stores.ROS2_HUMBLE)
_TYPES: dict[str, Any] = TYPESTORE.types
_UNSET_COVARIANCE = np.zeros(36)


def build(message_type: str, *fields: Any, **named_fields: Any) -> Any:
    """A message of a standard type, such as `geometry_msgs/msg/Point`."""
    return _TYPES[message_type](*fields, **named_fields)


def header(stamp: float, frame: str) -> Any:
    """A header, its stamp rounded to the microsecond."""
    seconds, microseconds = divmod(round(stamp * 1e6), 1_000_000)
    time = build("builtin_interfaces/msg/Time", seconds, microseconds * 1000)
    return build("std_msgs/msg/Header", time, frame)


def vector(x: float, y: float, z: float) -> Any:
    """A Vector3."""
    return build("geometry_msgs/msg/Vector3", x, y, z)


def yaw_quaternion(yaw: float) -> tuple[float, float, float, float]:
    """x, y, z, w of a turn about z."""
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def odometry(
    stamp: float,
    pose: Sequence[float],
    twist: Sequence[float] = (0.0, 0.0, 0.0),
    frames: tuple[str, str] = ("odom", "base_link"),
) -> Any:
    """Planar odometry from x, y, yaw and forward, leftward and turning speeds."""
    placed = build(
        "geometry_msgs/msg/Pose",
        build("geometry_msgs/msg/Point", pose[0], pose[1], 0.0),
        build("geometry_msgs/msg/Quaternion", *yaw_quaternion(pose[2])),
    )
    moving = build(
        "geometry_msgs/msg/Twist", vector(twist[0], twist[1], 0.0), vector(0.0, 0.0, twist[2])
    )
    return build(
        messages.ODOMETRY,
        header(stamp, frames[0]),
        frames[1],
        build("geometry_msgs/msg/PoseWithCovariance", placed, _UNSET_COVARIANCE),
        build("geometry_msgs/msg/TwistWithCovariance", moving, _UNSET_COVARIANCE),
    )


def transform(
    stamp: float, parent: str, child: str, position: Sequence[float], rotation: Sequence[float]
) -> Any:
    """One entry of a TFMessage; `rotation` is a quaternion x, y, z, w."""
    turn = build("geometry_msgs/msg/Quaternion", *rotation)
    placed = build("geometry_msgs/msg/Transform", vector(*position), turn)
    return build("geometry_msgs/msg/TransformStamped", header(stamp, parent), child, placed)


def laser_scan(
    stamp: float,
    frame: str,
    ranges: Array,
    angle_min: float,
    angle_increment: float,
    limits: tuple[float, float],
    time_increment: float = 0.0,
    scan_time: float = 0.0,
) -> Any:
    """A LaserScan with no intensities; `limits` are the least and greatest range."""
    return build(
        messages.LASER_SCAN,
        header(stamp, frame),
        angle_min,
        angle_min + angle_increment * (len(ranges) - 1),
        angle_increment,
        time_increment,
        scan_time,
        *limits,
        np.asarray(ranges, dtype=np.float32),
        np.empty(0, dtype=np.float32),
    )


def point_cloud(stamp: float, frame: str, points: Array) -> Any:
    """A PointCloud2 of a structured array (width,) or (height, width), in its own layout."""
    rows = np.atleast_2d(points)
    layout: Any = points.dtype.fields
    fields = [
        build(
            "sensor_msgs/msg/PointField",
            name,
            offset,
            messages.POINT_TYPES.index(kind.str[1:]) + 1,
            1,
        )
        for name, (kind, offset, *_) in layout.items()
    ]
    big_endian, data = points.dtype["x"].byteorder == ">", np.frombuffer(rows.tobytes(), np.uint8)
    steps = (rows.itemsize, rows.itemsize * rows.shape[1])
    return build(
        messages.POINT_CLOUD,
        header(stamp, frame),
        *rows.shape,
        fields,
        big_endian,
        *steps,
        data,
        False,
    )
