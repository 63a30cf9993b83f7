"""Whole runs, from messages to results."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import inertial_rigs as rigs
from sweep_slam import map_recording, open_recording
from sweep_slam.evaluation.grid import sharpness
from sweep_slam.simulation.scenarios.handheld import WALK, handheld
from sweep_slam.simulation.world import box
from test.support.replay import Replay

NO_IMU = {"imu.enabled": False}


@pytest.fixture(scope="module")
def walk():
    simulation = handheld(seed=7)
    return simulation, rigs.record(simulation)


@pytest.fixture(scope="module")
def first_corner(walk):
    return walk[0], walk[1][: 17 * 240]


@pytest.fixture(scope="module")
def flat():
    simulation = rigs.flat_robot()
    recorded = rigs.record(simulation)
    return simulation, recorded, rigs.mapped(recorded, NO_IMU)


def test_a_swaying_walk_round_the_loop(walk):
    simulation, recorded = walk
    result, watched = rigs.watched(simulation, recorded)
    assert rigs.path_error(simulation, result) < 0.03
    assert np.abs(rigs.tilt_errors(simulation, result)).max() < 1
    true_bias = simulation.imu.biases(simulation.drive.duration)[0]
    assert np.abs(true_bias).max() > 0.005
    assert result.report["metrics"]["gyroscope_bias"] == pytest.approx(true_bias, abs=0.001)
    assert (watched[:, 1:].mean(axis=0) < 1).all()
    assert not rigs.imu_warnings(result)


@pytest.mark.parametrize("silent", [False, True])
def test_a_blackout_in_a_turn_is_bridged(first_corner, silent):
    simulation, recorded = first_corner
    assert np.ptp(simulation.drive.at(np.array(rigs.TURN))[:, 2]) > math.radians(45)
    result = rigs.mapped(rigs.blacked_out(recorded, *rigs.TURN, silent))
    assert rigs.position_errors(simulation, result).max() < 0.05
    assert result.report["metrics"]["scans_lost"] == 0


def test_a_recording_may_begin_in_mid_stride(first_corner):
    simulation, recorded = first_corner
    result = rigs.mapped(recorded[:2] + recorded[1500:])
    assert rigs.path_error(simulation, result) < 0.03
    assert np.abs(rigs.tilt_errors(simulation, result)).max() < 1


def test_a_laser_near_the_floor_does_not_map_it():
    simulation = handheld(seed=2, gait=replace(WALK, height=0.3))
    assert rigs.path_error(simulation, rigs.mapped(rigs.record(simulation, end=15))) < 0.03


@pytest.mark.parametrize(
    "fault",
    [
        "in g",
        "in degrees a second",
        "no accelerations",
        "0.2 s gap every 2 s",
        "stamps 50 ms late",
        "on its side, no transform",
    ],
)
def test_a_swaying_rig_copes_with(first_corner, fault):
    simulation, recorded = first_corner
    assert rigs.path_error(simulation, rigs.mapped(rigs.FAULTS[fault](recorded))) < 0.03


def test_the_papers_form_of_intersection_maps_too(first_corner):
    simulation, recorded = first_corner
    assert rigs.path_error(simulation, rigs.mapped(recorded, rigs.PAPERS_FORM)) < 0.03


@pytest.mark.parametrize(
    "fault",
    [
        "rates all zero",
        "drowned in noise",
        "stops after 9 s",
        "stamps 0.5 s late",
        "transform wrong by 20° of pitch",
    ],
)
def test_a_bad_imu_is_named_once_and_does_no_harm(flat, fault):
    _, recorded, without = flat
    result = rigs.mapped(rigs.FAULTS[fault](recorded))
    assert len([text for text in rigs.imu_warnings(result) if "without it" in text]) == 1
    assert np.abs(result.poses[:, :2] - without.poses[:, :2]).max() < 0.03


@pytest.mark.parametrize("fault", ["rates negated", "rates doubled"])
def test_an_imu_that_is_wrong_in_a_regular_way_is_named_once_and_used(flat, fault):
    _, recorded, without = flat
    result = rigs.mapped(rigs.FAULTS[fault](recorded))
    assert ["imu.gyroscope_" in text for text in rigs.imu_warnings(result)] == [True]
    assert result.report["metrics"]["scans_with_imu"] > 0.5 * len(result.poses)
    assert np.abs(result.poses[:, :2] - without.poses[:, :2]).max() < 0.03


def test_what_a_failed_imu_touched_is_mapped_again_without_it(flat):
    _, recorded, without = flat
    result = rigs.mapped(rigs.FAULTS["transform wrong by 20° of pitch"](recorded))
    np.testing.assert_array_equal(result.poses, without.poses)
    np.testing.assert_array_equal(result.map.draw_grid().cells, without.map.draw_grid().cells)
    assert not result.tilts.any()


@pytest.mark.parametrize("wheels", [False, True])
def test_a_shaken_accelerometer_does_not_stretch_a_bare_corridor(wheels):
    simulation = rigs.flat_robot(0, wheels, box(0, 0, 40, 2), [(1, 1), (20, 1)])
    result = rigs.mapped(rigs.record(simulation))
    assert result.poses[-1, 0] == pytest.approx(19, rel=0.03 if wheels else 0.1)


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.parametrize("bag", ["tb3_lds02_mcap", "tb3_lds02_lab"])
def test_a_real_imu_is_trusted(data, bag, odometry):
    path, overrides = data / "bags" / bag, {"odometry.enabled": odometry}
    result = map_recording(path, overrides=overrides)
    assert not rigs.imu_warnings(result)
    assert result.report["metrics"]["scans_with_imu"] > len(result.stamps) / 2
    assert np.degrees(np.abs(result.tilts[:250, 1:])).max() < 3
    assert mean_sharpness(path, overrides) > mean_sharpness(path, overrides | NO_IMU) - 0.003


def mean_sharpness(path, overrides):
    """Of the first 250 scans, after which the lab's robot is picked up.

    One map's score moves by about 0.01 when nothing but the grid's phase changes.
    """
    with open_recording(path) as bag:
        held = list(bag.messages([topic.name for topic in bag.topics]))
    part = Replay(held[: [n for n, m in enumerate(held) if m.topic == "/scan"][250]])
    starts = [(0.006 * k, 0.019 * k, 0.2 * k) for k in range(8)]
    results = (map_recording(part, overrides=overrides, initial_pose=start) for start in starts)
    return np.mean([sharpness(result.map.grid) for result in results])
