"""Recordings held in memory, to be altered by tests, and the error of a run against the truth."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.faults import Replay as Replay
from sweep_core.geometry import between_each
from sweep_core.measurements import RadarSweep
from sweep_slam import message_builders
from sweep_slam.backends import BUILT_IN, find_backend
from sweep_slam.messages import TRANSFORMS, stamp_of
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import Drive, drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld

BACKENDS = [entry.name for entry in BUILT_IN]
LASER_BACKENDS = ["hector", "otf_lines", "fastslam", "voronoi"]


@cache
def simulated(scenario, robot=None, seed=0):
    """A simulation and all its messages."""
    simulation = build_simulation(scenario, robot, seed)
    return simulation, tuple(simulation.messages([topic.name for topic in simulation.topics]))


def spinning():
    """A Waffle Pi that drives into a room, and turns on the spot at 1.8 rad/s."""
    approach = drive_through([(1, 0.9), (3.6, 1.1)], 0.26, 1.8)
    seconds = np.arange(1, 900) * 0.01
    turn = (1.8 * np.minimum(1.0, 2 * np.minimum(seconds, seconds[::-1]))).cumsum() * 0.01
    poses = np.vstack([approach.poses, approach.poses[-1] + np.outer(turn, [0, 0, 1])])
    drive = Drive(np.arange(len(poses)) * 0.01, poses)
    return laser_simulation("spin", WallWorld(room_walls()), drive, ROBOTS["waffle_pi"], 0)


def is_radar(backend):
    return RadarSweep in find_backend(backend).backend_class().inputs


def scenario_for(backend):
    return simulated("k2pi_short" if is_radar(backend) else "room")


def position_errors(simulation, result, stamps=None):
    """Metres from the truth at each scan, with the first pose as the origin of both."""
    truth = planar_poses(simulation.truth(result.stamps if stamps is None else stamps))
    return np.hypot(*(between_each(truth[:1], truth) - result.poses)[:, :2].T)


def changed(message, **fields):
    """The message with other values in some fields of its data."""
    return message._replace(data=replace(message.data, **fields))


def with_headers(message, stamp=lambda stamp: stamp, frame=lambda frame: frame):
    """The message with functions applied to each stamp and frame in it."""

    def rewritten(data):
        header = message_builders.header(stamp(stamp_of(data)), frame(data.header.frame_id))
        if hasattr(data, "child_frame_id"):
            return replace(data, header=header, child_frame_id=frame(data.child_frame_id))
        return replace(data, header=header)

    if message.type == TRANSFORMS:
        return changed(message, transforms=[rewritten(t) for t in message.data.transforms])
    return message._replace(data=rewritten(message.data))
