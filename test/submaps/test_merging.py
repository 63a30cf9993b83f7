import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks import camera_faults, faults
from benchmarks.calibration import aligned_error
from benchmarks.recovery import save_pieces
from sweep_slam import map_recording, write_result
from sweep_slam.merging.merging import merge_states
from sweep_slam.simulation.camera import Camera, add_camera
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld, box
from test.support.command_line import refusal, sweep_slam
from test.support.journeys import carried, error_of
from test.support.replay import LASER_BACKENDS, Replay, simulated

SAMPLES = Path(__file__).parents[1] / "outputs" / "states"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """An office in four runs, one by each laser back end."""
    simulation, held = simulated("office", "burger")
    folder = tmp_path_factory.mktemp("runs")
    return simulation, save_pieces(Replay(held), 4, folder, tuple(LASER_BACKENDS))


def test_runs_of_any_back_end_become_one_map_in_the_first_ones_frame(runs, tmp_path):
    simulation, (a, b, c, d) = runs
    answer = sweep_slam("merge", b, d / "state.npz", a, c, "--out", tmp_path)
    assert (answer.code, answer.err) == (0, "")
    assert answer.out.startswith("Verdict: good.")
    rows, own = np.loadtxt(tmp_path / "trajectory.tum"), np.loadtxt(b / "trajectory.tum")
    assert aligned_error(rows, simulation.truth(rows[:, 0])) < 0.02
    assert rows[np.isin(rows[:, 0], own[:, 0]), 1:3] == pytest.approx(own[:, 1:3], abs=0.03)
    walls = [json.loads((f / "lines.json").read_text())["segments"] for f in (tmp_path, b)]
    assert len(walls[0]) > len(walls[1])


@pytest.mark.parametrize("first", range(4))
def test_a_merged_state_is_merged_again_and_resumed(runs, tmp_path, first):
    simulation, folders = runs
    folders = folders[first:] + folders[:first]
    write_result(merge_states(folders[:2]), tmp_path / "half")
    whole = merge_states([tmp_path / "half", *folders[2:]])
    assert not whole.parts
    ends = [s.end_covariances for s in whole.map.segments or () if s.end_covariances is not None]
    assert np.isfinite(ends).all()
    assert error_of(simulation, whole) < 0.02
    write_result(whole, tmp_path / "whole")
    again = Replay(simulated("office", "burger")[1]).changed(faults.piece(0.4, 0.45))
    resumed = map_recording(again, whole.backend, resume=tmp_path / "whole")
    assert resumed.poses == pytest.approx(
        whole.poses[np.isin(whole.stamps, resumed.stamps)], abs=0.05
    )


def test_markers_of_two_runs_are_kept_once_each(tmp_path):
    cupboards = [box(x, 0, x + 0.2 * x**0.5, 0.15 + 0.03 * x) for x in (1.5, 3.4, 4.3, 6.6, 9)]
    world, drive = (
        WallWorld(np.vstack([box(0, 0, 12, 2), *cupboards])),
        drive_through([(0.5, 1), (11, 1)], 0.5, 1.0),
    )
    simulation = laser_simulation("hall", world, drive, ROBOTS["waffle_pi"], 0)
    add_camera(simulation, Camera(period=0.16), camera_faults.POSTERS, ROBOTS["waffle_pi"].base, 0)
    recording = Replay(simulation.messages([topic.name for topic in simulation.topics]))
    for name, shares in (("a", (0, 0.45)), ("b", (0.2, 0.9))):
        write_result(
            map_recording(recording.changed(faults.piece(*shares)), "fastslam"), tmp_path / name
        )
    own = [json.loads((tmp_path / name / "lines.json").read_text())["markers"] for name in "ab"]
    result = merge_states([tmp_path / "a", tmp_path / "b"])
    assert not result.parts
    merged = result.map
    ids = sorted({marker["id"] for markers in own for marker in markers})
    assert [marker.id for marker in merged.markers] == ids
    assert len(own[0]) < len(ids) < len(own[0]) + len(own[1])
    ends = np.array([(segment.start, segment.end) for segment in merged.segments])
    walls = np.linspace(ends[:, 0], ends[:, 1], 400).reshape(-1, 2)
    assert max(np.hypot(*(walls - marker.position).T).min() for marker in merged.markers) < 0.3


def test_the_corners_of_a_square_corridor_are_not_taken_for_each_other(tmp_path):
    recording = Replay.of(build_simulation("corridor_markers"))
    for name, shares in (("a", (0, 0.25)), ("b", (0.15, 0.4))):
        write_result(map_recording(recording.changed(faults.piece(*shares))), tmp_path / name)
    assert list(merge_states([tmp_path / "a", tmp_path / "b"]).parts) == [2]


def test_another_building_becomes_a_part(runs, tmp_path):
    write_result(map_recording(carried(None)[1]), tmp_path / "other")
    answer = sweep_slam(
        "merge", runs[1][0], tmp_path / "other", runs[1][1], "--out", tmp_path / "out"
    )
    assert answer.code == 0
    assert answer.out.startswith("Verdict: doubtful.")
    assert answer.err.count("warning: ") == 1
    assert "part-2" in answer.err
    assert (tmp_path / "out/part-2/state.npz").is_file()


def test_a_run_that_is_given_twice_is_merged_once(runs, tmp_path):
    run = runs[1][0]
    copy = shutil.copy(run / "state.npz", tmp_path / "copy.npz")
    answer = sweep_slam("merge", copy, run, run, "--out", tmp_path / "out")
    assert "merged only once" in answer.err and "1 of 3 runs merged" in answer.out
    paths = [np.loadtxt(folder / "trajectory.tum") for folder in (run, tmp_path / "out")]
    assert paths[1] == pytest.approx(paths[0], abs=1e-3)


def test_states_of_format_1_are_merged_without_their_paths(tmp_path):
    states = [SAMPLES / "format-1" / f"{backend}.npz" for backend in LASER_BACKENDS]
    answer = sweep_slam("merge", *states, "--out", tmp_path)
    assert "4 of 4 runs merged" in answer.out
    assert answer.err.count("no trajectory.tum") == 4
    assert len(merge_states([tmp_path, states[1]]).report["merged"]) == 2


def test_a_path_that_is_another_runs_is_left_out(runs, tmp_path):
    shutil.copy(runs[1][0] / "state.npz", tmp_path)
    shutil.copy(runs[1][2] / "trajectory.tum", tmp_path)
    result = merge_states([tmp_path, runs[1][1]])
    assert len(result.stamps) == len(np.loadtxt(runs[1][1] / "trajectory.tum"))


def test_what_cannot_be_merged_is_refused(runs, tmp_path):
    first, out = runs[1][0], ("--out", tmp_path / "out")
    assert "cannot be merged" in refusal("merge", first, SAMPLES / "format-2/rolam.npz", *out)
    assert "only a map" in refusal("merge", first, first / "map.yaml", *out)
    assert "nothing.npz" in refusal("merge", first, tmp_path / "nothing.npz", *out)
    assert "would replace" in refusal("merge", first, runs[1][1], "--out", first)
