"""Real recordings with faults that the calibration is to find, and clean ones."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from benchmarks.calibration import aligned_error
from sweep_core.maps import FREE, OCCUPIED
from sweep_slam import map_recording, open_recording
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.pipeline.frames.transform_tree import yaw_of


@pytest.fixture
def field(data):
    return lambda name, **options: map_recording(data / "field" / name, **options)


def test_a_turn_that_ends_within_a_sweep_keeps_the_track(field):
    assert np.hypot(*(field("f1tenth_lap.zip").poses[-1, :2] - (1.5, 1.1))) < 0.5


def test_a_sweep_that_starts_at_an_odd_beam_draws_no_false_walls(field):
    result = field("f1tenth_circles.zip")
    assert result.report["calibration"]["scan.sweep_start"] == pytest.approx(84 / 601, abs=0.02)
    assert result.map.grid.cells.shape[1] * 0.05 < 13


def test_an_imu_without_gravity_gets_one_warning(field):
    (warning,) = (text for text in field("f1tenth_imu.zip").report["warnings"] if "IMU" in text)
    assert "gravity" in warning


@pytest.mark.parametrize("calibrated", [True, False])
def test_dropouts_erase_no_obstacle(field, calibrated):
    name, switch = "neato_inf_dropouts.zip", {"calibration.enabled": calibrated}
    grid = field(name, overrides=switch).map.grid
    plain = field(name, overrides={**switch, "scan.clear_range": 0}).map.grid
    kept, obstacles = (each.centres(each.cells == OCCUPIED) for each in (grid, plain))
    assert np.mean(cKDTree(kept).query(obstacles)[0] > 0.08) < 0.05
    assert (grid.cells == FREE).sum() * 0.05**2 < (25 if calibrated else 70)


def test_a_robot_that_is_moved_with_its_wheels_still_keeps_its_heading(field):
    assert field("urg_carried.bag").poses[-1, 2] == pytest.approx(1.56, abs=0.05)


def test_motion_below_the_base_frame_is_followed(field):
    assert np.ptp(field("moving_base_link.bag").poses[:, :2], axis=0).min() > 7


def test_odometry_with_no_stamps_is_used(data, field):
    result = field("orebro_zero_stamps.log.gz")
    with open_recording(data / "field" / "orebro_zero_stamps.log.gz") as log:
        poses = [message.data.pose.pose for message in log.messages(["/odom"])]
    corrected = np.array([(p.position.x, p.position.y, yaw_of(p.orientation)) for p in poses])
    numbers = np.arange(float(len(poses)))
    assert not result.stamps.any()
    assert aligned_error(tum_rows(numbers, result.poses), tum_rows(numbers, corrected)) < 0.3


def test_clean_bags_need_no_more_than_their_timing(data):
    for bag in sorted((data / "bags").iterdir()):
        keys = set(map_recording(bag).report["calibration"]) - {"scan.timing", "scan.time_offset"}
        assert keys == ({"scan.yaw_offset"} if "mower" in bag.name else set()), bag.name
