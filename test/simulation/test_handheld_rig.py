import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.imu import ImuModel, SimulatedImu
from sweep_slam.simulation.simulation import EPOCH
from sweep_slam.simulation.tilting import Storey
from sweep_slam.simulation.world import WallWorld, box


def test_the_walk_is_forty_metres_with_fifteen_degrees_of_sway_and_no_odometry():
    simulation = build_simulation("handheld", seed=3)
    rows = simulation.truth(EPOCH + np.arange(0.0, simulation.drive.duration, 0.05))
    tilts = Rotation.from_quat(rows[:, 4:]).as_euler("xyz", degrees=True)[:, :2]
    assert np.abs(tilts).max(axis=0) == pytest.approx([15, 15], abs=0.1)
    assert np.hypot(*np.diff(rows[:, 1:3], axis=0).T).sum() == pytest.approx(40, abs=1.5)
    assert np.linalg.norm(rows[-1, 1:4] - rows[0, 1:4]) < 0.5
    assert {topic.name for topic in simulation.topics} == {"/tf_static", "/scan", "/imu"}


def test_an_exact_imu_integrates_to_the_true_path():
    carry = build_simulation("handheld").carry
    exact = ImuModel(1000.0, (0, 0), (0, 0), (0, 0), 0.0, (0.1, -0.2, 0.3), (3.0, 0.2, 1.0))
    imu = SimulatedImu(exact, carry, seed=0)
    times, readings = imu.times[:6000], imu.readings[:6000]
    places, attitudes = carry.at(times)
    sensor = attitudes * Rotation.from_euler("xyz", exact.attitude)
    steps = (sensor[:-1].inv() * sensor[1:]).as_rotvec() * exact.rate
    np.testing.assert_allclose(steps, 0.5 * (readings[:-1, :3] + readings[1:, :3]), atol=1e-3)
    moved = sensor.apply(readings[:, 3:].copy()) - (0, 0, 9.80665)
    for _ in range(2):
        moved = cumulative_trapezoid(moved, times, axis=0, initial=0)
    true = places + attitudes.apply(exact.position)
    np.testing.assert_allclose(moved, true - true[0], atol=5e-3)


def test_beams_stop_at_the_floor_the_ceiling_and_the_walls():
    storey = Storey(WallWorld(box(-4, -4, 4, 4)), ceiling=2.5)
    directions = np.array([[0.8, 0, -0.6], [0, 0.8, 0.6], [1, 0, 0], [0.96, 0, 0.28]])
    ranges = storey.cast(np.tile([0.0, 0.0, 1.2], (4, 1)), directions, np.zeros(4), 30.0)
    assert ranges == pytest.approx([2.0, 1.3 / 0.6, 4.0, 4 / 0.96])
