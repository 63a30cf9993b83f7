"""Faulty input that breaks other packages, given to each laser back end."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from sweep_core.geometry import between_each, transform_points
from sweep_core.maps import OCCUPIED
from sweep_slam import map_recording, message_builders
from sweep_slam.messages import TRANSFORMS, stamp_of
from sweep_slam.outputs.tum import planar_poses
from test.support.replay import (
    LASER_BACKENDS,
    Replay,
    changed,
    position_errors,
    simulated,
    spinning,
    with_headers,
)

pytestmark = pytest.mark.parametrize("backend", LASER_BACKENDS)

TOLERANCE = 0.15


def on_scans(change):
    """A fault that applies `change(message, number)` to every scan."""

    def fault(messages):
        numbers = iter(range(len(messages)))
        return [change(m, next(numbers)) if m.topic == "/scan" else m for m in messages]

    return fault


def mounted(position, rotation):
    placed = message_builders.transform(0.0, "base_footprint", "base_scan", position, rotation)
    tree = message_builders.build(TRANSFORMS, [placed])
    return lambda ms: [m._replace(data=tree) if m.topic == "/tf_static" else m for m in ms]


def without(*topics):
    return lambda messages: [message for message in messages if message.topic not in topics]


def centred_angles(message, _):
    return changed(message, ranges=np.roll(message.data.ranges, 180), angle_min=-math.pi)


def negative_increment(message, _):
    scan = message.data
    flipped = {"angle_min": scan.angle_max, "angle_increment": -scan.angle_increment}
    return changed(message, ranges=scan.ranges[::-1].copy(), angle_max=0.0, **flipped)


def mirrored(message, _):
    return changed(message, angle_increment=-message.data.angle_increment)


def turned_round(message, _):
    return changed(message, angle_min=math.pi)


def junk_ranges(message, number):
    rng, ranges = np.random.default_rng(number), message.data.ranges.copy()
    ranges[rng.choice(360, 36)] = rng.choice([0, np.nan, -np.inf, 65.535, 1e30, -1], 36)
    return changed(message, ranges=ranges, range_min=0.0, range_max=100.0)


def odometry_leap(messages):
    def leapt(message):
        pose = message.data.pose.pose
        moved = replace(pose, position=replace(pose.position, x=pose.position.x + 5000.0))
        return changed(message, pose=replace(message.data.pose, pose=moved))

    half = len(messages) // 2
    return messages[:half] + [leapt(m) if m.topic == "/odom" else m for m in messages[half:]]


def odometry_gap(messages):
    third = len(messages) // 3
    gap = without("/odom", "/tf")(messages[third : third + 200])
    return messages[:third] + gap + messages[third + 200 :]


def clock_set_back(messages):
    half = len(messages) // 2
    return messages[:half] + [with_headers(m, lambda t: t - 7200) for m in messages[half:]]


def restamped(stamp):
    return on_scans(lambda message, n: with_headers(message, lambda t: stamp(t, n)))


# Each is the fault, and words that exactly one warning must then hold.
FAULTS = {
    "varying beam count": (
        on_scans(lambda m, n: changed(m, ranges=m.data.ranges[: 360 - n % 7])),
        "",
    ),
    "angles from -pi": (on_scans(centred_angles), ""),
    "negative increment": (on_scans(negative_increment), ""),
    "upside down": (lambda ms: mounted((-0.064, 0, 0.1), (1, 0, 0, 0))(on_scans(mirrored)(ms)), ""),
    "backwards": (
        lambda ms: mounted((-0.064, 0, 0.1), (0, 0, 1, 0))(on_scans(turned_round)(ms)),
        "",
    ),
    "junk ranges": (on_scans(junk_ranges), ""),
    "empty scans": (
        on_scans(lambda m, n: m if n % 20 < 18 else changed(m, ranges=np.empty(0))),
        "",
    ),
    "absurd time increment": (on_scans(lambda m, n: changed(m, time_increment=5.0)), ""),
    "zero stamps": (restamped(lambda t, n: 0.0), ""),
    "stamps that repeat or step back": (
        restamped(lambda t, n: t - {7: 0.2, 13: 0.5}.get(n % 20, 0)),
        "",
    ),
    "one wild stamp": (restamped(lambda t, n: t + 1e6 * (n == 100)), ""),
    "clock set back": (clock_set_back, "clock jumped"),
    "clocks months apart": (restamped(lambda t, n: t - 1e7), "115.7 days"),
    "no transform": (without("/tf_static"), "no transform"),
    "no odometry": (without("/odom", "/tf"), "no odometry"),
    "odometry in tf only": (without("/odom"), ""),
    "odometry leaps": (odometry_leap, "Odometry jumped"),
    "odometry drops out": (odometry_gap, ""),
    "leading slashes": (on_scans(lambda m, n: with_headers(m, frame=lambda f: "/" + f)), ""),
}


def phantom_share(simulation, result, first_stamp):
    """The share of occupied cells that are far from every true wall."""
    start = planar_poses(simulation.truth(np.array([first_stamp])))[0]
    grid, true_grid = result.map.grid, simulation.world.raster(start)
    walls = transform_points(start, grid.centres(grid.cells == OCCUPIED))
    return np.mean(cKDTree(true_grid.centres(true_grid.cells == OCCUPIED)).query(walls)[0] > 0.25)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_leaves_the_map_right(backend, name):
    simulation, messages = simulated("room")
    fault, words = FAULTS[name]
    faulty = fault(list(messages))
    result = map_recording(Replay(faulty), backend)
    stamps = np.array([stamp_of(m.data) for m in messages if m.topic == "/scan"])
    assert result.stamps.tolist() == [stamp_of(m.data) for m in faulty if m.topic == "/scan"]
    # Without its transform, the laser 6 cm behind the axle is taken for the base.
    assert position_errors(simulation, result, stamps).max() < TOLERANCE + 0.13 * (
        name == "no transform"
    )
    assert phantom_share(simulation, result, stamps[0]) < 0.02
    if words:
        assert sum(words in warning for warning in result.report["warnings"]) == 1


def test_a_looping_bag_starts_again_and_keeps_the_first_map(backend):
    simulation, messages = simulated("room")
    again = [m._replace(arrival=m.arrival + 50) for m in messages[: len(messages) // 3]]
    result = map_recording(Replay([*messages, *again]), backend)
    assert len(result.stamps) == sum(m.topic == "/scan" for m in [*messages, *again])
    assert position_errors(simulation, result).max() < TOLERANCE
    assert len(result.report["warnings"]) == 1
    assert list(result.other_passes) == [2]
    assert result.map.grid.cells.size >= result.other_passes[2].map.grid.cells.size


def test_spinning_fast_through_half_a_turn_keeps_track(backend):
    simulation = spinning()
    result = map_recording(simulation, backend)
    truth = planar_poses(simulation.truth(result.stamps))
    last_error = between_each(between_each(truth[:1], truth), result.poses)[-1]
    assert position_errors(simulation, result).max() < TOLERANCE
    assert abs(last_error[2]) < 0.1
    assert phantom_share(simulation, result, result.stamps[0]) < 0.1


def test_a_bare_corridor_is_as_long_as_odometry_says(backend):
    simulation, messages = simulated("bare_corridor")
    result = map_recording(Replay(messages), backend)
    true_length = simulation.drive.poses[-1, 0] - simulation.drive.poses[0, 0]
    assert result.poses[-1, 0] == pytest.approx(true_length, rel=0.02)  # odometry is 1.5% long
    assert abs(result.poses[-1, 1]) < 0.6  # odometry alone drifts 1.8 m sideways
