"""`--preset paper`."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import inertial_rigs
from benchmarks.papers import corridors, lap_scores
from fastslam_lines.importance import log_weight
from fastslam_lines.landmarks import MARKER, WALL, Observations
from radar_fmt_slam import tracker
from sweep_core.geometry import between_each
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_slam import load_settings, map_recording
from sweep_slam.backends import BUILT_IN
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.scenarios.corridor import WHEELS
from sweep_slam.simulation.scenarios.handheld import handheld
from test.support.command_line import refusal, sweep_slam


def worst_error(simulation, result):
    truth = planar_poses(simulation.truth(result.stamps))
    return np.hypot(*(between_each(truth[:1], truth) - result.poses)[:, :2].T).max()


@pytest.mark.parametrize("backend", [entry.name for entry in BUILT_IN])
def test_every_back_end_has_one_without_our_loop_closure_and_corrections(backend):
    shared = load_settings(backend, preset="paper").shared
    assert not shared.loop_closure.enabled
    assert shared.calibration.timing_only or not shared.calibration.enabled


def test_it_outranks_a_profile_and_gives_way_to_a_file_and_overrides(tmp_path):
    (config := tmp_path / "own.yaml").write_text("radar_fmt: {keyframes: 2}")
    overrides = {"loop_closure.enabled": True}
    values = load_settings(
        "radar_fmt", robot="k2pi", preset="paper", config=config, overrides=overrides
    ).values()
    keys = ("radar.bin_size", "radar.doppler", "radar_fmt.refine", "radar_fmt.keyframes")
    assert [values[key] for key in keys] == [0.6, 0.0, False, 2]
    assert values["loop_closure.enabled"]


def test_the_commands_take_it(tmp_path):
    bag = tmp_path / "bag"
    sweep_slam("simulate", "room", "--out", bag)
    for words in (["run", bag], ["demo"], ["explore", "room", "--time-limit", 5]):
        assert sweep_slam(*words, "--preset", "paper", "--out", tmp_path / words[0]).code == 0
        report = json.loads((tmp_path / words[0] / "run.json").read_text())
        assert report["parameters"]["loop_closure.enabled"] is False
        assert "no preset 'papers'" in refusal(*words, "--preset", "papers", "--out", tmp_path)
    compared = tmp_path / "compared"
    sweep_slam("compare", bag, "--backend", "hector", "--preset", "paper", "--out", compared)
    assert "--preset paper" in (compared / "comparison.html").read_text()


def test_hector_carries_the_handheld_walk_with_no_second_start(monkeypatch):
    monkeypatch.delattr(ScanOdometry, "_try_other_starts")
    walk = handheld(seed=1)
    assert inertial_rigs.path_error(walk, map_recording(walk, preset="paper")) < 0.10


def test_otf_lines_maps_a_town():
    town = build_simulation("town")
    assert worst_error(town, map_recording(town, "otf_lines", preset="paper")) < 2.0


@pytest.mark.parametrize("backend", ["radar_fmt", "rolam"])
def test_no_landmark_pairing_decides_a_radar_pose(backend, monkeypatch):
    monkeypatch.delattr(tracker, "support")
    drive = build_simulation("k2pi_short")
    assert worst_error(drive, map_recording(drive, backend, preset="paper")) < 12.0


def test_fastslam_weighs_by_equation_17():
    walls, lines = np.zeros((2, 1), WALL)
    for record, distance, variance in ((walls, 2.0, 0.03), (lines, 2.1, 0.01)):
        record["x"], record["offset_variance"] = distance, variance
        record["cos"] = record["angle_variance"] = record["evidence"] = record["confirmed"] = 1.0
    seen = Observations(lines, np.zeros(0, MARKER), np.zeros(0, np.int64), np.zeros(4))
    weight = log_weight(np.zeros(3), walls, np.arange(1), seen.markers, seen, False)
    assert math.isclose(weight, -0.5 * 0.1**2 / (0.03 + 0.01))


def test_fastslam_with_its_bias_tuned_closes_the_loop_in_most_runs():
    laps = corridors(replace(WHEELS, drift=0.0), range(5))
    closed, _, side, _ = lap_scores(laps, "paper", {"fastslam.motion.distance_bias": 0.975}).T
    assert closed.sum() >= 3
    assert np.median(side) <= 0.29
