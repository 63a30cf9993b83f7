"""Poses, rasters, points and paths as ROS messages."""

import array
import math
import struct
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from sweep_core.arrays import Array, Pose
from sweep_core.maps import Raster

_UNKNOWN_VARIANCE = 1e6  # how ROS says that an axis is not estimated
_PLANAR_AXES = np.ix_((0, 1, 5), (0, 1, 5))

Placement = tuple[Sequence[float], Sequence[float]]
"""A position x, y, z and a quaternion x, y, z, w."""


def time_message(seconds: float) -> Time:
    """A stamp, held within what the type can carry."""
    whole, part = divmod(min(max(seconds, 0.0), 2.0**31 - 1), 1.0)
    return Time(sec=int(whole), nanosec=min(round(part * 1e9), 999_999_999))


def placement(pose: Pose) -> Placement:
    """A planar pose in space."""
    x, y, yaw = map(float, pose)
    return (x, y, 0.0), (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))


def place(message: PoseMessage, placed: Placement) -> None:
    """Fill in a Pose message."""
    position, turn = message.position, message.orientation
    position.x, position.y, position.z = map(float, placed[0])
    turn.x, turn.y, turn.z, turn.w = map(float, placed[1])


def transform_message(stamp: Time, parent: str, child: str, placed: Placement) -> TransformStamped:
    """The frame `child` in the frame `parent`. It is valid until the next call for those two."""
    message = _transform_between(parent, child)
    message.header.stamp = stamp
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = map(float, placed[0])
    turn.x, turn.y, turn.z, turn.w = map(float, placed[1])
    return message


@lru_cache(maxsize=32)
def _transform_between(parent: str, child: str) -> TransformStamped:
    """Making a message costs more than publishing it."""
    return TransformStamped(header=Header(frame_id=parent), child_frame_id=child)


def spatial_covariance(planar: Array | None) -> Array:
    """A covariance (3, 3) over x, y and yaw as the 36 numbers of a message.

    The other axes get none, as RViz would draw a huge one. None stands for not known.
    """
    full = np.zeros((6, 6))
    full[_PLANAR_AXES] = _UNKNOWN_VARIANCE * np.eye(3) if planar is None else planar
    return full.ravel()


def grid_message(header: Header, raster: Raster) -> OccupancyGrid:
    """A raster whose cells are from -1 to 100."""
    message = OccupancyGrid(header=header)
    info = message.info
    info.map_load_time, info.resolution = header.stamp, float(raster.resolution)
    info.height, info.width = raster.cells.shape
    place(info.origin, placement(raster.origin))
    message.data = array.array("b", raster.cells.astype(np.int8, copy=False).tobytes())
    return message


def cloud_message(header: Header, points: Array) -> PointCloud2:
    """Points (n, 3)."""
    fields = [
        PointField(name=axis, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, axis in enumerate("xyz")
    ]
    message = PointCloud2(header=header, height=1, width=len(points), fields=fields, is_dense=True)
    message.point_step, message.row_step = 12, 12 * len(points)
    message.data = array.array("B", points.astype("<f4").tobytes())
    return message


def serialized_path(header: Header, rows: Array) -> bytes:
    """TUM rows (n, 8) as a nav_msgs/Path in little-endian CDR, which a publisher takes as it is.

    Converting thousands of PoseStamped objects would hold the GIL, and so delay poses.
    """
    frame = header.frame_id.encode() + b"\0"
    named = struct.pack("<I", len(frame)) + frame
    body = _padded(struct.pack("<iI", header.stamp.sec, header.stamp.nanosec) + named, 4)
    body += struct.pack("<I", len(rows))
    # Doubles align to 8 bytes, so the first pose is padded differently from the rest.
    for part in (rows[:1], rows[1:]):
        gap = -(len(body) + 8 + len(named)) % 8
        layout = [("stamp", "<u4", 2), ("frame", f"S{len(named) + gap}"), ("pose", "<f8", 7)]
        packed = np.zeros(len(part), dtype=layout)
        seconds, fractions = np.divmod(np.maximum(part[:, 0], 0.0), 1.0)
        packed["stamp"] = np.column_stack([seconds, fractions * 1e9])
        packed["frame"], packed["pose"] = named, part[:, 1:]
        body += packed.tobytes()
    return b"\x00\x01\x00\x00" + body


def _padded(data: bytes, size: int) -> bytes:
    return data + bytes(-len(data) % size)
