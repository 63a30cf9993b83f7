"""Both back ends on real Navtech scans, and on those scans made awkward."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from benchmarks.radar import chained, oxford_truth
from radar_fmt_slam.detector import Detector
from sweep_core.backend import Status
from sweep_core.maps import OCCUPIED
from sweep_slam.messages import IMAGE, Message
from sweep_slam.recordings.radar_folders import polar_image
from test.support.radar import converted, measurements_of, new_backend, run, step_rms

both = pytest.mark.parametrize("name", ["radar_fmt", "rolam"])


@pytest.fixture
def oxford(data):
    sweeps = measurements_of(data / "radar/oxford")
    return sweeps, oxford_truth(np.array([sweep.time for sweep in sweeps]))


@pytest.mark.parametrize(("name", "limits"), [("radar_fmt", (0.08, 0.1)), ("rolam", (0.15, 0.2))])
def test_oxford_steps_follow_the_ground_truth(oxford, name, limits):
    sweeps, truth = oxford
    estimates, poses = run(new_backend(name), sweeps)
    assert np.all(np.less(step_rms(poses, truth), limits))
    assert {estimate.status for estimate in estimates} == {Status.TRACKING}


@both
def test_the_papers_forms_follow_it_less_closely(oxford, name):
    sweeps, truth = oxford
    _, poses = run(new_backend(name, refine=False, keyframes=1), sweeps)
    _, refined = run(new_backend(name), sweeps)
    assert np.all(np.less(step_rms(poses, truth), (0.15, 0.2)))
    assert step_rms(refined, truth)[0] < step_rms(poses, truth)[0]


@both
@pytest.mark.parametrize("first", range(4))
def test_every_fourth_scan_is_enough(oxford, name, first):
    sweeps, truth = oxford
    assert step_rms(run(new_backend(name), sweeps[first::4])[1], truth[first::4])[0] < 0.38


@both
def test_radiate_has_its_length_and_turns_right(data, name):
    table = np.loadtxt(data / "radar/radiate/reference_registration.csv", delimiter=",", skiprows=1)
    reference = chained(table[:, 2:5])[-1]
    _, poses = run(new_backend(name), measurements_of(data / "radar/radiate"))
    assert np.hypot(*poses[-1, :2]) == pytest.approx(np.hypot(*reference[:2]), rel=0.03)
    assert poses[-1, 2] == pytest.approx(reference[2], rel=0.25)


@both
def test_a_radar_at_rest_stays_put(data, name):
    _, poses = run(new_backend(name), measurements_of(data / "radar/mulran_static_pair"))
    assert np.hypot(*poses[-1, :2]) < 0.02


@both
@pytest.mark.parametrize("turns", [[1.6] * 11, [0.0] * 5 + [3.0] * 6], ids=["mounted", "spun"])
def test_a_turned_antenna_is_followed(oxford, name, turns):
    sweeps, truth = oxford
    turned = [replace(sweep, azimuths=sweep.azimuths - turn) for sweep, turn in zip(sweeps, turns)]
    _, poses = run(new_backend(name), turned)
    assert np.all(np.less(step_rms(poses, truth + np.outer(turns, [0, 0, 1])), (0.15, 0.2)))


@both
def test_noise_and_silence_are_lost_and_bridged(oxford, name):
    sweeps, truth = list(oxford[0]), oxford[1]
    sweeps[4] = replace(sweeps[4], power=np.random.default_rng(0).permuted(sweeps[4].power, axis=0))
    sweeps[7] = replace(sweeps[7], power=np.zeros((0, 0), np.uint8))
    estimates, poses = run(new_backend(name), sweeps)
    assert estimates[4].status is estimates[7].status is Status.LOST
    assert estimates[-1].status is Status.TRACKING
    assert step_rms(poses[[0, -1]], truth[[0, -1]])[0] < 0.5


@both
def test_stamps_that_bunch_and_leap_keep_the_path(oxford, name):
    sweeps, truth = oxford
    times = [sweeps[i // 2 * 2].time + 1e-5 * i + 1e4 * (i > 7) for i in range(len(sweeps))]
    _, poses = run(new_backend(name), [replace(s, time=t) for s, t in zip(sweeps, times)])
    assert step_rms(poses[[0, -1]], truth[[0, -1]])[0] < 0.5


def test_the_street_is_where_it_is_in_ros_axes(oxford):
    backend = new_backend("radar_fmt")
    run(backend, oxford[0])
    grid, mosaic = backend.map().grid, backend.map().draw_mosaic()
    walls = grid.centres(grid.cells == OCCUPIED)
    beside = walls[(walls[:, 0] > 10) & (walls[:, 0] < 30), 1]
    assert np.median(beside[beside > 0]) == pytest.approx(8, abs=1.5)
    assert np.median(beside[beside < 0]) == pytest.approx(-13, abs=1.5)
    assert mosaic.values_at(walls).mean() > 5 * mosaic.cells.mean()


def test_alternating_chirps_do_not_split_landmarks(data):
    pixels = cv2.imread(str(data / "radar/doppler_test_frame.png"), cv2.IMREAD_GRAYSCALE)
    geometry = {"radar.bin_size": 0.04381, "radar.doppler": 0.05, "radar.max_range": 120}
    (still,) = converted([Message("/radar", IMAGE, 1.0, polar_image(1.0, pixels))], geometry)
    assert still.doppler[:4].tolist() == [-0.05, 0.05, -0.05, 0.05]
    shifts = np.rint(still.doppler * 20 * np.cos(still.azimuths) / still.bin_size).astype(int)
    fast = replace(still, power=np.array([np.roll(r, -n) for r, n in zip(still.power, shifts)]))
    expected = Detector().echoes(still, 4.0, np.zeros(3)).landmarks.points
    assert np.allclose(
        Detector().echoes(fast, 4.0, np.array([20.0, 0, 0])).landmarks.points, expected
    )
