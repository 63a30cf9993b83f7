"""What every back end promises, checked on a short simulated run."""

import json
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from sweep_core.backend import Status
from sweep_core.geometry import between, compose
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN
from sweep_slam import Mapper, load_settings, map_recording, write_result
from sweep_slam.messages import stamp_of
from sweep_slam.outputs.map_server import read_map
from sweep_slam.outputs.tum import planar_poses, read_tum
from sweep_slam.settings import declared
from sweep_slam.simulation.catalogue import demo_scenario
from test.support.replay import BACKENDS, Replay, is_radar, position_errors, scenario_for

pytestmark = pytest.mark.parametrize("backend", BACKENDS)


def tolerance(backend):
    return 0.5 if is_radar(backend) else 0.12


def new_mapper(backend, **options):
    return Mapper(load_settings(backend, robot=scenario_for(backend)[0].profile), **options)


def feed(mapper, messages):
    return [tracked for message in messages for tracked in mapper.push(message)] + mapper.flush()


@cache
def finished(backend):
    mapper = new_mapper(backend)
    tracked = feed(mapper, scenario_for(backend)[1])
    mapper.finish()
    return tracked, mapper.result()


def test_every_sweep_gets_a_pose_near_the_truth(backend):
    simulation, messages = scenario_for(backend)
    _, result = finished(backend)
    topic = next(m.topic for m in messages if "scan" in m.topic or "radar" in m.topic)
    assert result.stamps.tolist() == [stamp_of(m.data) for m in messages if m.topic == topic]
    assert np.abs(result.poses[0]).max() < 1e-3
    assert position_errors(simulation, result).max() < tolerance(backend)


def test_estimates_have_a_covariance_and_a_status(backend):
    estimates = [tracked.estimate for tracked in finished(backend)[0]]
    for estimate in estimates:
        assert np.allclose(estimate.covariance, estimate.covariance.T)
        assert np.linalg.eigvalsh(estimate.covariance).min() >= 0
    assert np.linalg.eigvalsh(estimates[-1].covariance).min() > 0
    assert np.mean([estimate.status is Status.LOST for estimate in estimates]) < 0.1


def test_the_grid_is_free_along_the_path_and_has_walls(backend):
    _, result = finished(backend)
    grid = result.map.grid
    assert grid.cells.dtype == np.int8
    assert set(np.unique(grid.cells)) == {UNKNOWN, FREE, OCCUPIED}
    assert np.mean(grid.values_at(result.poses[:, :2].copy()) == FREE) > 0.9


def test_the_same_input_gives_the_same_result_however_often_it_is_looked_at(backend):
    mapper = new_mapper(backend)
    messages = scenario_for(backend)[1]
    for index, message in enumerate(messages):
        mapper.push(message)
        if index % (len(messages) // 4) == 0:
            mapper.result().map.draw_grid()
    mapper.finish()
    again, first = mapper.result(), finished(backend)[1]
    assert np.array_equal(again.poses, first.poses)
    assert np.array_equal(again.map.grid.cells, first.map.grid.cells)


def test_a_snapshot_does_not_change_as_mapping_goes_on(backend):
    mapper, messages = new_mapper(backend), scenario_for(backend)[1]
    feed(mapper, messages[: len(messages) // 3])
    drawn, undrawn = mapper.result(), mapper.result()
    cells, poses = drawn.map.grid.cells, drawn.poses.copy()
    state = {name: array.copy() for name, array in drawn.state.items()}
    feed(mapper, messages[len(messages) // 3 :])
    assert np.array_equal(undrawn.map.grid.cells, cells)
    assert np.array_equal(undrawn.poses, poses)
    np.testing.assert_equal(undrawn.state, state)


def test_live_mode_ends_where_the_offline_run_does(backend):
    mapper = new_mapper(backend, live=True)
    last = feed(mapper, scenario_for(backend)[1])[-1].estimate.pose
    mapper.finish()
    assert np.hypot(*(last - finished(backend)[1].poses[-1])[:2]) < tolerance(backend)


def test_a_paused_map_stays_as_it_is(backend):
    mapper, messages = new_mapper(backend), scenario_for(backend)[1]
    feed(mapper, messages[: len(messages) // 2])
    known = (mapper.result().map.grid.cells != UNKNOWN).sum()
    mapper.backend.mapping = False
    assert feed(mapper, messages[len(messages) // 2 : 2 * len(messages) // 3])
    assert (mapper.result().map.grid.cells != UNKNOWN).sum() == pytest.approx(known, rel=0.01)


def test_the_state_is_plain_arrays_that_restore_the_map(backend):
    _, result = finished(backend)
    assert all(np.asarray(array).dtype.kind in "biuf" for array in result.state.values())
    restored = new_mapper(backend).backend
    restored.restore(result.state)
    assert len(restored.trajectory().poses) == 0
    walls = result.map.grid.centres(result.map.grid.cells == OCCUPIED)
    assert np.mean(restored.map().grid.values_at(walls) == OCCUPIED) > 0.98


def test_a_saved_run_is_resumed_from_its_files(backend, tmp_path):
    simulation, messages = scenario_for(backend)
    fixed = [message for message in messages if message.topic == "/tf_static"]
    half, options = len(messages) // 2, {"robot": simulation.profile}
    write_result(map_recording(Replay(messages[:half]), backend, **options), tmp_path)
    rest = Replay(fixed + list(messages[half:]))
    resumed = map_recording(rest, backend, resume=tmp_path / "state.npz", **options)
    truth = planar_poses(simulation.truth(np.r_[finished(backend)[1].stamps[0], resumed.stamps]))
    for pose, true in zip(resumed.poses, truth[1:]):
        assert np.hypot(*(pose - between(truth[0], true))[:2]) < tolerance(backend)


def test_a_given_first_pose_sets_the_frame(backend):
    start = np.array([3.0, -2.0, 1.0])
    mapper, messages = new_mapper(backend), scenario_for(backend)[1]
    mapper.relocate(start)
    tracked = feed(mapper, messages[: len(messages) // 3])
    expected = compose(start, finished(backend)[0][len(tracked) - 1].estimate.pose)
    assert np.hypot(*(tracked[-1].estimate.pose - expected)[:2]) < tolerance(backend)


def test_the_files_hold_the_result(backend, tmp_path):
    _, result = finished(backend)
    write_result(result, tmp_path)
    assert np.allclose(
        planar_poses(read_tum(tmp_path / "trajectory.tum"))[:, :2], result.poses[:, :2], atol=1e-5
    )
    assert np.array_equal(read_map(tmp_path / "map.yaml").cells, result.map.grid.cells)
    assert json.loads((tmp_path / "run.json").read_text())["scans"] == len(result.stamps)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "lines.json").exists() == (backend in ("otf_lines", "fastslam", "voronoi"))
    assert (tmp_path / "topology.json").exists() == (backend == "voronoi")


def test_a_result_can_be_taken_before_any_sweep(backend):
    mapper = new_mapper(backend)
    mapper.finish()
    result = mapper.result()
    assert result.poses.shape == (0, 3)
    assert (result.map.grid.cells == UNKNOWN).all()


def test_nothing_compiles_after_warming_up(backend):
    command = [sys.executable, "test/support/late_kernels.py", backend, demo_scenario(backend)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_parameters_are_described(backend):
    fields = dict(declared(type(load_settings(backend).own)))
    assert fields
    assert all(field.description for field in fields.values())
