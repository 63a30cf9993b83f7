import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from benchmarks import faults
from sweep_core.mapping.painter import Drawing, Painter
from sweep_core.maps import Map
from sweep_slam import InputError, Mapper, load_settings, map_recording, write_result
from sweep_slam.comparison.scoring import ranked
from sweep_slam.comparison.trials import COMPLETE, Outcome, Trial
from sweep_slam.evaluation.trajectory import path_length
from sweep_slam.verdict.grading import verdict
from test.support.command_line import sweep_slam
from test.support.replay import BACKENDS, LASER_BACKENDS, Replay, scenario_for, simulated

GOOD = {"grade": "good", "reasons": [], "stretches": []}


@pytest.fixture(scope="module")
def log():
    mapper = Mapper(load_settings("hector"))
    mapper.push_all(simulated("room", "burger")[1])
    mapper.finish()
    return mapper.account()


def reasons(log, **changes):
    return " ".join(verdict(replace(log, **changes))["reasons"])


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_clean_run_is_good(backend):
    simulation, held = scenario_for(backend)
    assert map_recording(Replay(held), backend, robot=simulation.profile).report["verdict"] == GOOD


def test_doubled_walls_are_seen_whatever_the_tracker_said(log):
    drawing, middle = log.map.draw_grid, log.times[-1] - 10
    late = np.array([scan.time > middle for scan in drawing.scans])
    slipped = Drawing(Painter(0.05), drawing.scans, drawing.poses + np.outer(late, (0.4, 0.4, 0.2)))
    found = verdict(replace(log, map=Map(slipped)))
    assert "contradict the map" in found["reasons"][0]
    assert found["stretches"][0][0] > log.stamps[-1] - 20
    assert found["stretches"][-1][1] == log.stamps[-1]


def test_a_jump_is_doubted_unless_it_is_to_a_place_that_was_proved(log):
    poses = log.poses + np.outer(np.arange(len(log.times)) >= 100, (1, 0, 0))
    assert "jumps" in reasons(log, poses=poses)
    assert not reasons(log, poses=poses, losses={100: np.inf})
    assert "than it could drive" in reasons(log, poses=poses, losses={100: 0.5})


def test_motion_that_no_sweep_showed_needs_sound_odometry(log):
    weak = np.arange(len(log.times)) > 0.6 * len(log.times)
    assert not reasons(log, is_weak=weak)
    assert "how far" in reasons(log, is_weak=weak, odometry=np.nan * log.odometry)
    assert "far off" in reasons(log, is_weak=weak, odometry=log.odometry * (2, 2, 1))


def test_odometry_shows_a_mirror_image(log):
    assert "mirror image" in reasons(log, poses=log.poses * (1, -1, -1))


def test_a_run_that_is_mostly_lost_has_failed(log):
    assert verdict(replace(log, is_lost=~log.is_lost))["grade"] == "failed"


@pytest.mark.parametrize("backend", LASER_BACKENDS)
@pytest.mark.parametrize("name", ["kinect_narrow.bag", "racecar_few_returns.zip"])
def test_hopeless_real_recordings_are_flagged(data, name, backend):
    assert map_recording(data / "field" / name, backend).report["verdict"]["grade"] != "good"


def test_strict_exits_with_3_and_the_files_show_why(data, tmp_path):
    bag = data / "field/kinect_narrow.bag"
    answer = sweep_slam("run", bag, "--strict", "--out", tmp_path)
    found = json.loads((tmp_path / "run.json").read_text())["verdict"]
    assert answer.code == 3
    assert answer.out.startswith(f"Verdict: {found['grade']}.\n  {found['reasons'][0]}")
    assert red_pixels(tmp_path) > 100
    at_rest = sweep_slam("run", data / "field/rplidar_at_rest.bag", "--strict", "--out", tmp_path)
    assert (at_rest.code, red_pixels(tmp_path)) == (0, 0)
    assert json.loads((tmp_path / "run.json").read_text())["metrics"]["path_length"] < 0.1


def red_pixels(folder):
    return (np.array(Image.open(folder / "map.png").convert("RGB")) == (228, 0, 43)).all(2).sum()


def test_a_live_result_is_judged_when_it_is_written(tmp_path):
    mapper = Mapper(load_settings("hector"), live=True)
    mapper.push_all(simulated("room", "burger")[1][:600])
    write_result(mapper.result(), tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["verdict"] == GOOD


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_recording_with_no_return_is_an_error(backend):
    blind = Replay(simulated("room")[1][:600]).changed(faults.laser_shortened(0.0))
    with pytest.raises(InputError, match="no usable return"):
        map_recording(blind, backend)


def test_compare_ranks_by_verdict_first(tmp_path):
    runs = [
        (Trial(tmp_path, name), Outcome(COMPLETE, [], {"sharpness": sharpness}, grade=grade))
        for name, sharpness, grade in (
            ("a", 0.9, "doubtful"),
            ("b", 0.5, "good"),
            ("c", 0.6, "good"),
        )
    ]
    assert [standing.setting for standing in ranked(runs)] == ["c", "b", "a"]


def test_path_length_leaves_out_jitter():
    straight = np.outer(np.linspace(0, 10, 4000), (1, 0, 0))
    jitter = np.random.default_rng(0).normal(0, 0.005, straight.shape)
    assert path_length(straight + jitter) == pytest.approx(10, rel=0.02)
    assert path_length(jitter) < 0.03
