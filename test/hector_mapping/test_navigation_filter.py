"""The filter's parts on exact samples, and the back end on a rig that stands in a bare room."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hector_mapping.backend import HectorSlam
from hector_mapping.inertial.alignment import align
from hector_mapping.inertial.band import HeightBand
from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.levelling import level
from hector_mapping.inertial.parameters import InertialParameters
from hector_mapping.inertial.samples import MEMORY, Samples
from hector_mapping.inertial.strapdown import GRAVITY, SIZE, propagate, turn
from hector_mapping.parameters import HectorParameters
from sweep_core.backend import Setup
from sweep_core.measurements import Height, Imu, Scan
from sweep_core.warm_up import warm_up_scans

UP = np.array([0.0, 0.0, GRAVITY])
NOWHERE = np.zeros(3)


def turning_in_place(rate, start=-1.0, end=1.0, first=None):
    """Samples of a constant body rate, and the attitude at any time."""

    def attitude(time):
        return (Rotation.identity() if first is None else first) * Rotation.from_rotvec(
            np.multiply.outer(time, rate)
        )

    samples = Samples()
    for time in np.arange(start, end, 0.005):
        samples.add(Imu(time, np.array(rate), attitude(time).inv().apply(UP), NOWHERE))
    return samples, attitude


def room_scan(time, odometry=None):
    bearings = np.linspace(-np.pi, np.pi, 240, endpoint=False) + 1e-3
    rays = np.column_stack([np.cos(bearings), np.sin(bearings)])
    points = rays * (np.array([3.0, 2.0]) / np.abs(rays)).min(axis=1)[:, None]
    zeros = np.zeros(len(points))
    return Scan(time, points, zeros == 0, zeros, zeros, NOWHERE, 0.026, odometry)


def stand(slam, start, end, force=lambda time: UP, scan=room_scan, height=None):
    """Give 100 samples and 10 scans a second."""
    for tick in range(round(100 * start), round(100 * end)):
        slam.observe(Imu(tick / 100, NOWHERE, force(tick / 100), NOWHERE))
        if height and tick % 5 == 0:
            slam.observe(height(tick / 100))
        if scan and tick % 10 == 5:
            slam.track(scan(tick / 100))


def new_slam():
    return HectorSlam(HectorParameters(), Setup())


def test_a_rig_that_tumbles_in_place_stays_there():
    samples, attitude = turning_in_place([0.4, -0.7, 1.1])
    state = NavigationFilter(InertialParameters(), samples, 0.0, np.eye(3), 0.01)
    state.predict(0.9)
    np.testing.assert_allclose(state.rotation, attitude(0.9).as_matrix(), atol=1e-6)
    np.testing.assert_allclose(state.position, 0, atol=1e-4)


@pytest.mark.parametrize("element", range(15))
def test_errors_are_carried_as_the_integration_carries_them(element):
    table = turning_in_place([0.4, -0.7, 1.1])[0].table

    def run(error):
        rotation, mean, transition = np.eye(3), error.copy(), np.eye(SIZE)
        turn(rotation, *error[3:6])
        propagate(rotation, mean, np.eye(SIZE), transition, table, 0.0, 0.5, (1e-3, 1e-3))
        return rotation, mean, transition

    (rotation, mean, transition), (other, moved, _) = map(
        run, (np.zeros(SIZE), 1e-6 * np.eye(SIZE)[element])
    )
    difference = moved - mean
    difference[3:6] = Rotation.from_matrix(other @ rotation.T).as_rotvec()
    np.testing.assert_allclose(difference / 1e-6, transition[:, element], atol=0.02)


@pytest.mark.parametrize("rate", [[0.0, 0.0, 0.0], [0.3, -0.2, 0.5]])
def test_the_first_attitude_comes_from_gravity(rate):
    first = Rotation.from_euler("xyz", [0.2, -0.3, 0.0])
    samples, _ = turning_in_place(rate, start=-0.1, first=first)
    np.testing.assert_allclose(align(samples.table, 0.0)[0], first.as_matrix(), atol=2e-3)


@pytest.mark.parametrize("span", [(0.0, 0.2), (0.0, -0.2), (-0.3, -0.1)])
def test_each_beam_is_levelled_with_the_attitude_at_its_own_time(span):
    first = Rotation.from_euler("xyz", [0.2, -0.1, 1.0])
    samples, attitude = turning_in_place([0.8, -0.5, 1.5], first=first)
    state = NavigationFilter(InertialParameters(), samples, 0.0, first.as_matrix(), 0.01)
    scan = replace(room_scan(0.0), offsets=np.linspace(*span, 240))
    ends = attitude(scan.offsets).apply(np.column_stack([scan.points, scan.heights]))
    levelled = level(scan, state, samples)
    np.testing.assert_allclose(
        np.column_stack([levelled.points, levelled.heights]),
        Rotation.from_euler("z", -1.0).apply(ends),
        atol=1e-3,
    )


def pitched_scan(pitch, floor):
    """Levelled, from the middle of a round hall 8 m wide, with the floor at that height."""
    bearings = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    flat = np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    rays = Rotation.from_euler("y", pitch).apply(flat)
    to_floor = floor / np.minimum(rays[:, 2], -1e-9)
    ends = rays * np.minimum(4 / np.hypot(rays[:, 0], rays[:, 1]), to_floor)[:, None]
    return Scan(0.0, ends[:, :2].copy(), flat[:, 2] == 0, flat[:, 2], ends[:, 2].copy(), NOWHERE, 1)


def test_returns_outside_the_band_mark_no_wall():
    scan = pitched_scan(0.4, floor=-1.2)
    cut = HeightBand(InertialParameters()).cut(scan, 0.4)
    np.testing.assert_array_equal(cut.hit, np.abs(scan.heights) <= 1)
    assert (cut.ranges[~cut.hit] < scan.ranges[~cut.hit]).all()


def test_a_floor_inside_the_band_is_found_and_no_wall_is_taken_for_a_ceiling():
    band = HeightBand(InertialParameters())
    for pitch in np.linspace(0.02, 0.22, 20):
        scan = pitched_scan(pitch, floor=-0.3)
        cut = band.cut(scan, pitch)
    np.testing.assert_allclose(cut.ranges[cut.hit], 4.0)
    assert cut.hit[scan.heights > 0].all()


def test_old_samples_are_dropped():
    samples = Samples()
    for tick in range(20_000):
        samples.add(Imu(tick / 100, NOWHERE, UP, NOWHERE))
    assert MEMORY <= np.ptp(samples.table[:, 0]) < 3 * MEMORY


def test_without_an_imu_it_is_the_planar_back_end():
    slam, planar = new_slam(), new_slam()
    for scan in warm_up_scans():
        np.testing.assert_array_equal(slam.track(scan).pose, planar.track(scan).pose)
    assert slam.trajectory().tilts is None
    assert slam.spatial_estimate() is None
    assert slam.metrics() == planar.metrics()


def test_a_late_scan_is_applied_at_its_own_time():
    def shaken(time):
        return UP + np.array([0.2 * math.cos(9 * time), 0.0, 0.0])

    prompt, late = new_slam(), new_slam()
    for slam in (prompt, late):
        stand(slam, 0, 1, shaken)
    stand(prompt, 1, 3, shaken)
    stand(late, 1, 3, shaken, scan=None)
    for tick in range(105, 300, 10):
        late.track(room_scan(tick / 100))
    assert late.spatial_estimate().time == 2.99
    np.testing.assert_allclose(
        late.spatial_estimate().velocity, prompt.spatial_estimate().velocity, atol=1e-3
    )


def test_unaided_it_is_held_by_zero_velocity_updates():
    slam = new_slam()
    stand(slam, 0, 2)
    stand(slam, 2, 62, lambda time: UP + np.array([0.1, 0.0, 0.1]), scan=None)
    state = slam.spatial_estimate()
    # Left alone, it would have reached 6 m/s and 180 m, both along and upwards.
    assert np.linalg.norm(state.velocity) < 0.5
    assert np.abs(state.position).max() < 10
    assert state.twist_covariance[0, 0] < 1


@pytest.mark.parametrize("deviation", [0.01, 0.25])
def test_a_height_sensor_follows_a_lift(deviation):
    rng = np.random.default_rng(0)

    def phase(time):
        return np.clip(time - 3, 0, 4) * math.pi / 4

    def force(time):
        return UP + np.array([0, 0, (3 < time < 7) * (math.pi / 4) ** 2 * math.cos(phase(time))])

    def height(time):
        return Height(time, 120 + 1 - math.cos(phase(time)) + rng.normal() * deviation, deviation)

    slam = new_slam()
    stand(slam, 0, 10, force, height=height)
    heights = slam.trajectory().tilts[:, 0]
    assert heights[[0, -1]] == pytest.approx([0, 2], abs=0.02 + deviation / 2)


def test_wheels_give_the_speed_when_the_laser_is_blind_but_never_the_turn():
    def blind(time):
        nothing = np.empty(0)
        pose = np.array([0.3 * math.sin(0.4 * time), 0.3 - 0.3 * math.cos(0.4 * time), 0.4 * time])
        return Scan(time, np.empty((0, 2)), nothing > 0, nothing, nothing, NOWHERE, 0.026, pose)

    slam = new_slam()
    stand(slam, 0, 5, scan=blind)
    state = slam.spatial_estimate()
    assert state.velocity == pytest.approx([0.12, 0, 0], abs=0.01)
    assert slam.trajectory().poses[-1] == pytest.approx([0.58, 0, 0], abs=0.05)


def test_the_filter_follows_a_relocation_into_a_restored_map():
    first, second = new_slam(), new_slam()
    stand(first, 0, 2)
    second.restore(first.state())
    stand(second, 0, 1)
    second.relocate(np.array([0.05, 0.0, math.pi]))  # the room looks the same from there
    assert second.spatial_estimate() is None
    stand(second, 1, 2)
    state, trajectory = second.spatial_estimate(), second.trajectory()
    assert np.abs(state.orientation) == pytest.approx([0, 0, 1, 0], abs=0.01)
    assert state.position == pytest.approx([0, 0, 0], abs=0.03)
    assert len(trajectory.tilts) == len(trajectory.poses) == 20
    assert not second.warnings
