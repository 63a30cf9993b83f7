"""Velocity, aids, loops and saved maps, on the short simulated course."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from sweep_core.backend import Status
from sweep_core.geometry import between_each, wrap_angle
from sweep_core.graph.graph import MapGraph
from sweep_core.measurements import Imu, Odometry
from sweep_core.slam import Slam
from sweep_slam import map_recording
from sweep_slam.simulation.scenarios.k2pi import k2pi_simulation
from sweep_slam.simulation.simulation import EPOCH
from test.support.radar import measurements_of, new_backend, run, short_course, step_rms, sweeps_in
from test.support.replay import Replay, position_errors, simulated

both = pytest.mark.parametrize("name", ["radar_fmt", "rolam"])


@cache
def saved(name):
    backend = new_backend(name)
    run(backend, short_course()[0])
    return backend.state()


def distances(poses, truth):
    return np.hypot(*(poses - truth)[:, :2].T)


@both
def test_a_roundabout_is_followed_from_unknown_speed(name):
    measurements, truth = short_course()
    _, poses = run(new_backend(name, loop_closure=False), sweeps_in(measurements)[8:])
    assert np.all(np.less(step_rms(poses, truth[8:]), (0.1, 0.15)))


def test_rolam_gives_the_velocity_within_its_covariance():
    measurements, truth = short_course()
    estimates, _ = run(new_backend("rolam", refine=False, keyframes=1), measurements)
    steps = between_each(truth[:-1], truth[1:])
    speeds = np.hypot(*steps[:, :2].T)
    errors = np.array([e.twist[0] for e in estimates[1:-1]]) - 0.5 * (speeds[1:] + speeds[:-1])
    deviations = np.sqrt([e.twist_covariance[0, 0] for e in estimates[1:-1]])
    assert np.all(np.abs(errors) < 3 * deviations)
    assert np.median(deviations) < 1.0


def test_rolam_holds_in_heavy_traffic():
    measurements, truth = short_course(cars_per_km=110, lanes=5)
    assert np.all(np.less(step_rms(run(new_backend("rolam"), measurements)[1], truth), (0.1, 0.15)))


def test_the_doppler_shift_matters():
    measurements, truth = short_course()
    sweeps = sweeps_in(measurements)
    right = step_rms(run(new_backend("rolam"), sweeps)[1], truth)
    reversed_ = [replace(sweep, doppler=-sweep.doppler) for sweep in sweeps]
    assert step_rms(run(new_backend("rolam"), reversed_)[1], truth)[0] > 3 * right[0]


def gyroscope():
    """Biased samples of the true turn rate."""
    drive = k2pi_simulation("k2pi_short", 0).drive
    rates = wrap_angle(np.diff(drive.poses[::2, 2])) / 0.02 + 0.02
    times = EPOCH + drive.times[1::2]
    return [Imu(t, np.array([0, 0, rate]), None, np.zeros(3)) for t, rate in zip(times, rates)]


@pytest.mark.parametrize("aid", ["odometry", "gyroscope"])
def test_an_aid_carries_the_heading_through_blind_sweeps(aid):
    measurements, truth = short_course()
    sweeps = sweeps_in(measurements)[:18]
    sweeps[13:] = [replace(sweep, power=0 * sweep.power) for sweep in sweeps[13:]]
    aids = gyroscope() if aid == "gyroscope" else [m for m in measurements if type(m) is Odometry]
    merged = sorted(aids + sweeps, key=lambda m: m.time + hasattr(m, "power"))
    errors = [run(new_backend("radar_fmt"), m)[1][17, 2] - truth[17, 2] for m in (merged, sweeps)]
    assert abs(errors[0]) < 0.1 < 0.5 < abs(errors[1])


def test_odometry_that_freezes_does_not_bend_the_path():
    measurements, truth = short_course()
    frozen = [
        replace(m, pose=np.zeros(3)) if type(m) is Odometry and m.time > EPOCH + 12 else m
        for m in measurements
    ]
    assert distances(run(new_backend("radar_fmt"), frozen)[1], truth).max() < 1.0


def test_closing_the_long_loop_takes_out_its_drift():
    simulation = k2pi_simulation("k2pi", 1)
    sweeps = sweeps_in(measurements_of(simulation))
    truth = simulation.drive.at(np.array([sweep.time for sweep in sweeps]) - EPOCH)
    truth = between_each(truth[:1], truth)
    estimates, poses = run(new_backend("rolam"), sweeps)
    drift = distances(np.array([estimate.pose for estimate in estimates]), truth)[-20]
    assert distances(poses, truth)[-1] < 0.3 * drift < 0.3 * 25
    assert np.all(np.less(step_rms(poses, truth), (0.1, 0.15)))


def in_saved_map(name, sweeps, is_frozen=False):
    """The estimates of a run in the short course's map, and its finished SLAM."""
    main = new_backend(name)
    main.restore(saved(name))
    slam = Slam(MapGraph(main, is_frozen), partial(new_backend, name))
    slam.seek(None)
    estimates = [slam.process(sweep.time, sweep) for sweep in sweeps]
    slam.finish()
    return estimates, slam.graph


@both
@pytest.mark.parametrize("mapping", [False, True])
def test_the_place_in_a_saved_map_is_found_with_no_hint(name, mapping):
    measurements, truth = short_course()
    estimates, graph = in_saved_map(name, sweeps_in(measurements)[10:20], not mapping)
    assert distances(graph.trajectory().poses, truth[10:20]).max() < 1.0
    assert (estimates[0].status, estimates[-1].status) == (Status.LOST, Status.TRACKING)
    keyframes = [len(state["keyframe_nodes"]) for state in (graph.main.state(), saved(name))]
    assert keyframes[0] <= keyframes[1] + mapping


def test_another_place_is_not_taken_for_the_saved_map():
    elsewhere = sweeps_in(measurements_of(k2pi_simulation("k2pi_short", 1)))[:12]
    estimates, graph = in_saved_map("rolam", elsewhere)
    assert {estimate.status for estimate in estimates} == {Status.LOST}
    assert np.array_equal(graph.main.state()["keyframe_points"], saved("rolam")["keyframe_points"])
    assert "never found its place" in graph.main.warnings[0]


def test_standing_still_does_not_grow_the_state():
    sweep, backend = sweeps_in(short_course()[0])[0], new_backend("rolam")
    run(backend, [replace(sweep, time=sweep.time + index) for index in range(30)])
    assert len(backend.state()["keyframe_nodes"]) == 1
    assert np.abs(backend.trajectory().poses).max() < 0.01


def test_rolam_runs_on_a_slow_laser():
    simulation, messages = simulated("room")
    part = Replay(messages[: len(messages) // 2])
    result = map_recording(part, "rolam", overrides={"topics.scan": "/scan"})
    assert position_errors(simulation, result).max() < 0.12
    assert result.map.grid.resolution == 0.05
