"""Input for live nodes, and their answers as arrays."""

from copy import deepcopy

import numpy as np

from sweep_core.geometry import between, between_each, interpolate_poses
from sweep_core.maps import Raster
from sweep_slam.messages import LASER_SCAN, ODOMETRY, TRANSFORMS, stamp_of
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.simulation import EPOCH

ROOM = build_simulation("room")


def first_messages(recording, sweeps, topics=None, sweep_topic="/scan"):
    """Copies of a recording's messages up to that many sweeps."""
    messages = []
    for message in recording.messages(topics or [topic.name for topic in recording.topics]):
        messages.append(deepcopy(message))
        sweeps -= message.topic == sweep_topic
        if not sweeps:
            break
    return messages


def room(scans, topics=None):
    """The start of a simulated TurtleBot3's lap of a room."""
    return first_messages(ROOM, scans, topics)


def parted(messages, scans):
    """`messages` up to that many scans, and the rest."""
    cut = [index for index, m in enumerate(messages) if m.type == LASER_SCAN][scans - 1] + 1
    return messages[:cut], messages[cut:]


def stamped_parts(message):
    """The things in a message that have a header."""
    return message.data.transforms if message.type == TRANSFORMS else [message.data]


def rename_frames(messages, rename):
    """Change every frame id in place."""
    for part in (part for message in messages for part in stamped_parts(message)):
        part.header.frame_id = rename(part.header.frame_id)
        if hasattr(part, "child_frame_id"):
            part.child_frame_id = rename(part.child_frame_id)


def planar(placed):
    """x, y and yaw of a Pose, a Transform or a message with a covariant pose."""
    while hasattr(placed, "pose"):
        placed = placed.pose
    placed = getattr(placed, "transform", placed)
    if hasattr(placed, "translation"):
        return np.array([placed.translation.x, placed.translation.y, yaw_of(placed.rotation)])
    return np.array([placed.position.x, placed.position.y, yaw_of(placed.orientation)])


def links(tf_messages, parent, child):
    """Each transform between two frames among these TFMessages."""
    transforms = [transform for message in tf_messages for transform in message.transforms]
    return [t for t in transforms if (t.header.frame_id, t.child_frame_id) == (parent, child)]


def raster(grid):
    """An OccupancyGrid's cells."""
    cells = np.array(grid.data, dtype=np.int8).reshape(grid.info.height, grid.info.width)
    return Raster(cells, grid.info.resolution, planar(grid.info.origin))


def true_poses(simulation, stamps):
    """Where the robot was (n, 3), seen from where it was at the first stamp."""
    poses = simulation.drive.at(np.asarray(stamps) - EPOCH)
    return between_each(poses[:1], poses)


def final_error(poses, simulation=ROOM):
    """Metres from the last of these pose messages to the truth, if the first began the map."""
    truth = true_poses(simulation, [stamp_of(poses[0]), stamp_of(poses[-1])])
    return np.hypot(*between(truth[-1], planar(poses[-1]))[:2])


def odometry_at(messages, stamp):
    """The pose by the odometry among `messages`."""
    odometry = [message.data for message in messages if message.type == ODOMETRY]
    times, poses = np.array([stamp_of(m) for m in odometry]), np.array([*map(planar, odometry)])
    return interpolate_poses(times, poses, np.array([stamp]))[0]
