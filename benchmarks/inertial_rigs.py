"""Simulated rigs, faults to put into their messages, and scores: for tests and benchmarks."""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_slam import message_builders, messages
from sweep_slam.evaluation.trajectory import alignment
from sweep_slam.mapper import Mapper
from sweep_slam.settings import load_settings
from sweep_slam.simulation.carrying import Carry, Gait
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.imu import ImuModel, imu_message
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import EPOCH
from sweep_slam.simulation.tilting import Rig, Storey, TiltingSimulation
from sweep_slam.simulation.world import WallWorld

SHAKEN_IMU = ImuModel(rate=20.0, noise=(0.007, 0.09), bias=(0.003, 0.2), position=(0, 0, 0.078))
"""As noisy as that of a TurtleBot3 on the move."""

TURN = (13.4, 14.4)
"""The second in which the `handheld` walk takes most of its first corner."""

PAPERS_FORM = {"hector.inertial.whole_state_weight": 0.02}

_LAP = [(1, 0.9), (3.9, 0.9), (3.7, 3.4), (1.2, 3.3), (1, 1.5)]


def flat_robot(seed=0, wheels=False, walls=None, route=_LAP):
    """A Burger, at twice its speed, on a flat floor."""
    robot = ROBOTS["burger"] if wheels else replace(ROBOTS["burger"], wheels=None)
    carry = Carry(drive_through(route, 0.45, 1.5), Gait(), np.random.default_rng(seed))
    storey = Storey(WallWorld(room_walls() if walls is None else walls))
    return TiltingSimulation("flat", storey, carry, Rig(robot, SHAKEN_IMU), seed)


def record(simulation, start=0.0, end=math.inf):
    """The messages from `start` to `end` seconds, and the mounts."""
    kept = []
    for message in simulation.messages([topic.name for topic in simulation.topics]):
        if message.arrival - EPOCH > end:
            break
        if message.topic == "/tf_static" or message.arrival - EPOCH >= start:
            kept.append(message)
    return kept


def nees(simulation, state, start):
    """Squared errors of a `SpatialEstimate` over its covariances, each divided by its dimension.

    Gives those of the pose and of the velocity. `start` is the time of the map's first scan.
    """
    (first, before, place, after), turns = simulation.carry.at(
        np.array([start, state.time - 1e-3, state.time, state.time + 1e-3]) - EPOCH
    )
    into_map = Rotation.from_euler("z", -turns[0].as_euler("xyz")[2])
    turn = into_map * turns[2] * Rotation.from_quat(state.orientation).inv()
    pose = np.r_[into_map.apply(place - first) - state.position, turn.as_rotvec()]
    velocity = turns[2].inv().apply((after - before) / 2e-3) - state.velocity
    return (
        pose @ np.linalg.solve(state.pose_covariance, pose) / 6,
        velocity @ np.linalg.solve(state.twist_covariance[:3, :3], velocity) / 3,
    )


def watched(simulation, recorded, overrides=None):
    """Map, and give the result and rows of seconds and `nees` for every 17th message."""
    mapper, rows = new_mapper(overrides), []
    for index, message in enumerate(recorded):
        mapper.push(message)
        if index % 17 == 0 and (state := mapper.backend.spatial_estimate()) is not None:
            rows.append((state.time - EPOCH, *nees(simulation, state, mapper.stamps[0])))
    mapper.finish()
    return mapper.result(), np.array(rows)


def new_mapper(overrides=None):
    return Mapper(load_settings("hector", overrides=overrides))


def mapped(recorded, overrides=None):
    mapper = new_mapper(overrides)
    for message in recorded:
        mapper.push(message)
    mapper.finish()
    return mapper.result()


def imu_warnings(result):
    return [text for text in result.report["warnings"] if "IMU" in text]


def position_errors(simulation, result):
    """(n,) metres, in three dimensions, after rigid alignment."""
    heights = np.zeros(len(result.poses)) if result.tilts is None else result.tilts[:, 0]
    places = np.column_stack([result.poses[:, :2], heights])
    true = simulation.truth(result.stamps)[:, 1:4]
    laid = alignment(places, true)
    return np.linalg.norm(places @ laid[:3, :3].T + laid[:3, 3] - true, axis=1)


def path_error(simulation, result):
    """Their RMS."""
    return float(np.sqrt(np.mean(position_errors(simulation, result) ** 2)))


def tilt_errors(simulation, result):
    """(n, 2) of roll and pitch, in degrees."""
    true = Rotation.from_quat(simulation.truth(result.stamps)[:, 4:]).as_euler("xyz")[:, :2]
    return np.degrees((0.0 if result.tilts is None else result.tilts[:, 1:]) - true)


def with_readings(recorded, change):
    """Each IMU reading (2, 3) replaced by `change(seconds, reading)`, or dropped on None."""
    changed = []
    for message in recorded:
        if message.type == messages.IMU:
            data, stamp = message.data, messages.stamp_of(message.data)
            parts = (data.angular_velocity, data.linear_acceleration)
            reading = change(stamp - EPOCH, np.array([(v.x, v.y, v.z) for v in parts]))
            if reading is None:
                continue
            data = imu_message(stamp, data.header.frame_id, np.ravel(reading).tolist())
            message = message._replace(data=data)
        changed.append(message)
    return changed


def turned(recorded, *degrees):
    """The IMU turned by roll, pitch and yaw, which its transform does not tell."""
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return with_readings(recorded, lambda _, reading: reading @ turn)


def without_imu_mount(recorded):
    return [
        message
        for message in recorded
        if message.topic != "/tf_static" or message.data.transforms[0].child_frame_id != "imu_link"
    ]


def with_imu_stamps_late(recorded, seconds):
    def restamped(message):
        data = copy.copy(message.data)
        data.header = message_builders.header(messages.stamp_of(data) + seconds, "imu_link")
        return message._replace(data=data)

    return [restamped(message) if message.type == messages.IMU else message for message in recorded]


def blacked_out(recorded, start, end, silent=False):
    """From `start` to `end` seconds the scans hold no valid range or, if `silent`, do not come."""
    changed = []
    for message in recorded:
        if message.topic == "/scan" and start <= messages.stamp_of(message.data) - EPOCH < end:
            if silent:
                continue
            blank = replace(message.data, ranges=np.full_like(message.data.ranges, np.nan))
            message = message._replace(data=blank)
        changed.append(message)
    return changed


def _scaled(rate, force):
    return lambda recorded: with_readings(recorded, lambda _, r: r * [[rate], [force]])


def _changed(change):
    return lambda recorded: with_readings(recorded, change)


def _noise(seconds, reading):
    rng = np.random.default_rng(round(seconds * 1e4))
    return reading + rng.normal(size=(2, 3)) * [[2.0], [5.0]]


FAULTS = {
    "in g": _scaled(1, 1 / 9.80665),
    "in degrees a second": _scaled(180 / math.pi, 1),
    "no accelerations": _scaled(1, 0),
    "accelerations negated": _scaled(1, -1),
    "rates negated": _scaled(-1, 1),
    "rates all zero": _scaled(0, 1),
    "rates doubled": _scaled(2, 1),
    "rates biased by 0.1 rad/s": _changed(lambda _, r: r + np.array([[0.1], [0.0]])),
    "drowned in noise": _changed(_noise),
    "freezes after 9 s": _changed(lambda t, r: r if t < 9 else [[0.2, 0.1, 0.3], [0.5, 0, 9.8]]),
    "stops after 9 s": _changed(lambda t, r: r if t < 9 else None),
    "0.2 s gap every 2 s": _changed(lambda t, r: r if t % 2 < 1.8 else None),
    "one 1.5 s gap": _changed(lambda t, r: None if 9 < t < 10.5 else r),
    "stamps 50 ms late": lambda recorded: with_imu_stamps_late(recorded, 0.05),
    "stamps 0.5 s late": lambda recorded: with_imu_stamps_late(recorded, 0.5),
    "upside down, no transform": lambda recorded: without_imu_mount(turned(recorded, 180, 0, 0)),
    "on its side, no transform": lambda recorded: without_imu_mount(turned(recorded, 90, 0, 0)),
    "transform wrong by 90° of yaw": lambda recorded: turned(recorded, 0, 0, 90),
    "transform wrong by 180° of yaw": lambda recorded: turned(recorded, 0, 0, 180),
    "transform wrong by 20° of pitch": lambda recorded: turned(recorded, 0, 20, 0),
}
