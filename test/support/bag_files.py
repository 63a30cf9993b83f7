"""Small bags of every kind, whose scans tell their own place in the recording."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.recordings.opener import open_recording

EPOCH = 1_700_000_000
KINDS = ("sqlite", "mcap", "ros1")


def ranges_of(number, beams):
    return np.random.default_rng(number).uniform(1, 3, beams).astype(np.float32)


def numbered_messages(numbers, beams=360):
    """A scan and odometry every 0.1 s: topic, type, time in ns and CDR bytes."""
    for number in numbers:
        stamp, time = EPOCH + number / 10, EPOCH * 10**9 + number * 10**8
        scan = builders.laser_scan(stamp, "laser", ranges_of(number, beams), 0.0, 0.01, (0.1, 8.0))
        odometry = builders.odometry(stamp, (number / 100, 0.0, 0.0))
        for topic, kind, data in (
            ("/scan", messages.LASER_SCAN, scan),
            ("/odom", messages.ODOMETRY, odometry),
        ):
            yield topic, kind, time, bytes(TYPESTORE.serialize_cdr(data, kind))


def write_bag(path, kind, stored, compression=None, store=TYPESTORE):
    """Write `stored` messages. Returns the file that holds them."""
    if kind == "ros1":
        writer, ros1 = rosbag1.Writer(path.with_suffix(".bag")), get_typestore(Stores.ROS1_NOETIC)
        ros1.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", messages.TRANSFORMS)
        )
        writer.chunk_threshold = 20_000
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        if compression:
            mode = rosbag2.CompressionMode[compression.upper()]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, name, time, data in stored:
            if topic not in connections:
                types = ros1 if kind == "ros1" else store
                connections[topic] = writer.add_connection(topic, name, typestore=types)
            writer.write(
                connections[topic], time, store.cdr_to_ros1(data, name) if kind == "ros1" else data
            )
    if kind == "ros1":
        return path.with_suffix(".bag")
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


def scans_in(path):
    """The numbers of the scans read, each checked against what was written; and the warnings."""
    numbers = []
    with open_recording(path) as recording:
        for message in recording.messages(["/scan"]):
            numbers.append(round((messages.stamp_of(message.data) - EPOCH) * 10))
            ranges = message.data.ranges
            assert np.array_equal(ranges, ranges_of(numbers[-1], len(ranges)))
        return numbers, recording.warnings


def snapshot(folder):
    """Every file below a folder, with its content and time of change."""
    files = [file for file in folder.rglob("*") if file.is_file()]
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}
