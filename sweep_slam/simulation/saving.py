"""Writes a simulation as a ROS 2 bag, with its truth beside it."""

import errno
import sqlite3
from pathlib import Path

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.maps import Segment
from sweep_slam import messages
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.outputs.keeping import TRUTH_FILES
from sweep_slam.outputs.landmarks import write_lines
from sweep_slam.outputs.map_server import write_map
from sweep_slam.outputs.transaction import changing
from sweep_slam.outputs.tum import write_tum
from sweep_slam.recordings.recording import Recording
from sweep_slam.simulation.simulation import Simulation
from sweep_slam.simulation.world import WallWorld

_SWEEP_TYPES = messages.TYPES_BY_ROLE[messages.Role.SCAN]
_LARGEST_TRUE_GRID = 4000  # cells along a side


def write_simulation(simulation: Simulation, folder: Path) -> None:
    """Make `folder` a ROS 2 bag that also holds the truth files."""
    with changing(folder) as change:
        if (folder / "metadata.yaml").exists() and not (folder / "truth.tum").exists():
            raise InputError(f"{folder} holds a recorded bag. Choose another output folder.")
        bag = change.draft / "simulated"  # the writer wants a new folder, and names files by it
        try:
            stamps = write_bag(simulation, bag)
        except sqlite3.OperationalError as error:  # its word for a full disk
            raise OSError(errno.EIO, str(error)) from error
        for file in list(bag.iterdir()):
            file.rename(change.draft / file.name)
        bag.rmdir()
        write_truth(simulation, stamps, change.draft)
        change.remove(folder / name for name in TRUTH_FILES)


def write_bag(recording: Recording, folder: Path) -> Array:
    """Write any recording of standard types as a new bag. Returns the stamps of its sweeps."""
    stamps: dict[str, list[float]] = {topic.name: [] for topic in recording.topics}
    with Writer(folder, version=8) as writer:  # the newest version that Humble can play
        connections = {
            topic.name: writer.add_connection(
                topic.name, topic.type, typestore=TYPESTORE, offered_qos_profiles=_qos(topic.name)
            )
            for topic in recording.topics
        }
        for topic, kind, arrival, data in recording.messages(connections):
            writer.write(
                connections[topic], round(arrival * 1e6) * 1000, TYPESTORE.serialize_cdr(data, kind)
            )
            if kind in _SWEEP_TYPES or (kind == messages.IMAGE and "radar" in topic):
                stamps[topic].append(messages.stamp_of(data))
    return np.array(max(stamps.values(), key=len))


def write_truth(simulation: Simulation, stamps: Array, folder: Path) -> None:
    """Write `truth.tum`, `truth_map.yaml` and, for a world of walls, `truth_lines.json`."""
    write_tum(folder / "truth.tum", simulation.truth(stamps))
    world, resolution = simulation.world, 0.05
    if isinstance(world, WallWorld):
        segments = [Segment(wall[:2], wall[2:]) for wall in world.walls]
        write_lines(folder / "truth_lines.json", segments, simulation.markers)
        side = np.ptp(world.walls.reshape(-1, 2), axis=0).max()
        resolution *= np.ceil(side / resolution / _LARGEST_TRUE_GRID)
    if world is not None:
        write_map(
            folder / "truth_map.yaml", world.raster(simulation.drive.poses[0].tolist(), resolution)
        )


def _qos(topic: str) -> list[Qos]:
    """`ros2 bag play` offers what was recorded, and listeners expect `/tf_static` latched."""
    if topic != "/tf_static":
        return []
    never = QosTime(0, 0)
    return [
        Qos(
            QosHistory.KEEP_LAST,
            10,
            QosReliability.RELIABLE,
            QosDurability.TRANSIENT_LOCAL,
            never,
            never,
            QosLiveliness.AUTOMATIC,
            never,
            False,
        )
    ]
