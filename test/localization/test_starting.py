from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sweep_core.backend import Setup
from sweep_core.geometry import between_each
from sweep_core.maps import FREE, OCCUPIED
from sweep_core.slam import Hindsight
from sweep_slam import InputError, Mapper, load_settings, map_recording, write_result
from sweep_slam.outputs.map_server import read_map, write_map
from sweep_slam.outputs.state_file import read_state, write_state
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.world import WallWorld, box
from sweep_slam.starting import Start
from test.support.localizing import OFFICE, errors, office_floor, scans_along, simulation_of
from test.support.replay import LASER_BACKENDS, Replay, simulated

FIRST_ROUTE = [(1, 1), (10, 1), (10, 3)]
FIRST_POSE = np.array([[1.0, 1.0, 0.0]])


@cache
def first_run(backend="hector"):
    return map_recording(simulation_of(OFFICE, FIRST_ROUTE), backend)


@pytest.fixture
def state(tmp_path):
    write_state(tmp_path / "state.npz", first_run())
    return tmp_path / "state.npz"


def errors_in_first_map(simulation, result):
    truth = planar_poses(simulation.truth(result.stamps))
    return errors(result.poses, between_each(FIRST_POSE, truth))


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_resuming_halfway_ends_where_the_unbroken_run_does(backend, tmp_path):
    messages = simulated("room")[1]
    fixed, half = [m for m in messages if m.topic == "/tf_static"], len(messages) // 2
    write_state(tmp_path / "state.npz", map_recording(Replay(messages[:half]), backend))
    resumed = map_recording(Replay([*fixed, *messages[half:]]), backend, resume=tmp_path)
    unbroken = map_recording(Replay(messages), backend)
    assert errors(resumed.poses[-1:], unbroken.poses[-1:])[0] < 0.05


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_later_run_may_start_elsewhere_and_with_other_cells(backend, tmp_path):
    write_state(tmp_path / "state.npz", first_run(backend))
    later = simulation_of(OFFICE, [(4, 1), (1, 1), (1, 5.4)])
    result = map_recording(later, backend, resume=tmp_path, overrides={"map.resolution": 0.08})
    assert errors_in_first_map(later, result).max() < 0.12
    assert result.map.grid.resolution == 0.08
    old_and_new = np.array([[9.0, 1.0], [1.0, 4.6]])
    assert result.map.grid.values_at(old_and_new).tolist() == [FREE, FREE]


def test_a_later_run_may_start_outside_the_old_map(state):
    later = simulation_of(OFFICE, [(2.6, 8.4), (2.6, 5.4), (1, 5.4), (1, 1), (5, 1)])
    result = map_recording(later, resume=state)
    assert result.report["metrics"]["localized_after_metres"] > 3
    assert errors_in_first_map(later, result).max() < 0.1
    assert result.map.grid.values_at(np.array([[1.6, 7.4]])) == FREE


@pytest.mark.parametrize("given", [(3.3, 0.4, 0.35), (8.5, 1.0, 1.5), (0.0, 0.0, 3.0)])
def test_a_rough_or_wrong_initial_pose_does_not_spoil_the_map(state, given):
    later = simulation_of(OFFICE, [(4, 1), (9, 1)])
    result = map_recording(later, resume=state, initial_pose=given)
    assert errors_in_first_map(later, result).max() < 0.1


def test_in_a_symmetric_room_it_goes_on_from_where_it_stopped(tmp_path):
    room = WallWorld(box(0, 0, 5, 3))
    write_result(map_recording(simulation_of(room, [(1, 1), (2.5, 1)])), tmp_path)
    x, y, _ = read_state(tmp_path / "state.npz").last_pose
    later = simulation_of(room, [(1 + x, 1 + y), (4, 1)])
    assert errors_in_first_map(later, map_recording(later, resume=tmp_path)).max() < 0.05


def test_a_run_in_another_building_is_kept_as_a_part_beside_the_old_map(state):
    before, elsewhere = read_state(state), build_simulation("box_room")
    result = map_recording(elsewhere, resume=state)
    assert any("never found its place" in text for text in result.report["warnings"])
    assert len(result.poses) == len(result.stamps) > 0
    write_result(result, state.parent)
    after, part = read_state(state), read_state(state.parent / "part-2/state.npz")
    assert (part.grid.cells == OCCUPIED).any() and len(result.parts[2].poses) == len(result.poses)
    assert "part-2" in result.report["verdict"]["reasons"][0]
    assert np.array_equal(after.last_pose, before.last_pose)
    assert np.array_equal(after.grid.cells, before.grid.cells)
    assert {n: a.shape for n, a in after.arrays.items()} == {
        n: a.shape for n, a in before.arrays.items()
    }


@pytest.mark.parametrize("live", [False, True])
def test_every_scan_has_a_pose_throughout_the_search_and_enters_the_map(state, live):
    scans, truth = scans_along(OFFICE, [(2.6, 8.4), (2.6, 5.4), (1, 5.4), (1, 1), (5, 1)])
    slam = Start(load_settings("hector"), state, None, None).new_slam(Setup(live=live), Hindsight())
    for count, scan in enumerate(scans, start=1):
        slam.process(scan.time, scan)
        assert len(slam.graph.trajectory().poses) == count
    slam.finish()
    assert errors(slam.graph.trajectory().poses, between_each(FIRST_POSE, truth)).max() < 0.15
    assert slam.graph.main.map().grid.values_at(np.array([[1.6, 7.4]])) == FREE


def test_localizing_in_a_map_server_map_leaves_it_as_it_is(tmp_path):
    write_map(tmp_path / "map.yaml", office_floor().grid)
    later = simulation_of(OFFICE, [(10, 5), (8, 5.4), (8, 8.4)])
    result = map_recording(later, localize=tmp_path / "map.yaml")
    assert np.median(errors(result.poses, planar_poses(later.truth(result.stamps)))) < 0.02
    assert np.array_equal(result.map.grid.cells, read_map(tmp_path / "map.yaml").cells)
    assert result.state is None


def test_any_laser_back_end_s_state_can_be_localized_in(state):
    later = simulation_of(OFFICE, [(8, 1), (4, 1)])
    result = map_recording(later, "fastslam", localize=state, overrides={"scan.timing": "reverse"})
    assert errors_in_first_map(later, result).max() < 0.05


@pytest.mark.parametrize("name", ["ist_lab", "turtlebot3_world"])
def test_tours_of_real_maps(data, name):
    path = next((data / "maps" / name).glob("*.yaml"))
    tour = build_simulation(str(path))
    result = map_recording(tour, localize=path)
    assert errors(result.poses, planar_poses(tour.truth(result.stamps))).max() < 0.1


def test_a_radar_localizes_by_its_own_state_and_adds_nothing(tmp_path):
    simulation, messages = simulated("k2pi_short")
    first = map_recording(Replay(messages[: len(messages) // 4]), "radar_fmt", robot="k2pi")
    write_state(tmp_path / "state.npz", first)
    longer = Replay(messages[: len(messages) // 3])
    result = map_recording(longer, "radar_fmt", robot=simulation.profile, localize=tmp_path)
    assert errors(result.poses[: len(first.poses)], first.poses).max() < 2.5
    walls = [(r.map.grid.cells == OCCUPIED).sum() for r in (first, result)]
    assert walls[1] == pytest.approx(walls[0], rel=0.02)
    with pytest.raises(InputError, match="saved by the back end 'radar_fmt'"):
        Mapper(load_settings("hector"), localize=tmp_path)


def test_an_initial_pose_alone_sets_the_frame_of_a_new_map():
    result = map_recording(Replay(simulated("room")[1][:300]), initial_pose=(3, -2, 1))
    assert result.poses[0] == pytest.approx((3, -2, 1), abs=1e-3)


def test_a_reset_begins_again_with_the_loaded_map_though_its_file_is_gone(state):
    mapper = Mapper(load_settings("hector"), resume=state)
    state.unlink()
    mapper.reset()
    assert np.array_equal(mapper.result().map.grid.cells, first_run().map.grid.cells)


def test_what_cannot_be_done_is_refused(state):
    grid, folder = office_floor().grid, state.parent
    write_map(folder / "map.yaml", grid)
    write_map(folder / "full.yaml", replace(grid, cells=np.full_like(grid.cells, OCCUPIED)))
    for backend, options, reason in [
        ("fastslam", {"resume": state}, "saved by the back end 'hector'"),
        ("rolam", {"localize": state}, "saved by the back end 'hector'"),
        ("rolam", {"localize": folder / "map.yaml"}, "radar cannot localize"),
        ("hector", {"resume": folder / "map.yaml"}, "only a map"),
        ("hector", {"localize": folder / "map.pgm"}, "YAML file"),
        ("hector", {"localize": folder / "full.yaml"}, "no free space"),
        ("hector", {"resume": folder / "absent.npz"}, "Cannot read"),
        ("hector", {"resume": state, "localize": state}, "Choose one"),
        ("hector", {"resume": state, "initial_pose": (0, np.nan, 0)}, "on no map"),
        ("hector", {"resume": state, "initial_pose": (1, 2)}, "on no map"),
    ]:
        with pytest.raises(InputError, match=reason):
            Mapper(load_settings(backend), **options)


def test_a_whole_file_that_the_back_end_cannot_use_is_refused(state):
    write_state(state, replace(first_run(), state={"pose": np.zeros(3)}))
    with pytest.raises(InputError, match="damaged"):
        Mapper(load_settings("hector"), resume=state)
