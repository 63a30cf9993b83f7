"""The explorer in closed loop with a simulated Waffle Pi."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.voronoi_experiments import (
    in_map_frame,
    laps_round_a_box,
    person_steps_in_front,
    position_errors,
    standing_in,
)
from sweep_core.errors import InputError
from sweep_core.geometry import between
from sweep_slam.cli.app import app
from sweep_slam.outputs.tum import read_tum
from sweep_slam.simulation.exploration import prepare_exploration
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.world import Walker, WallWorld, box, outline
from voronoi_explorer.mission import Phase
from voronoi_explorer.safety_controller import STOP


def explored(run, seconds=600):
    run.explorer.explore()
    assert run.run(seconds) is Phase.COMPLETE
    metrics = run.result().report["metrics"]
    assert metrics["collisions"] == 0
    assert run.command == STOP
    return metrics


def two_rooms(door):
    """Two rooms of 4 m by 3 m, with a gap of `door` metres between them."""
    return [box(0, 0, 8.1, 3), box(4, 0, 4.1, 1.5 - door / 2), box(4, 1.5 + door / 2, 4.1, 3)]


def test_the_command_explores_a_floor_plan_and_writes_its_files(tmp_path):
    words = ["explore", "floor_plan", "--seed", "4", "--out", str(tmp_path)]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    metrics = json.loads((tmp_path / "run.json").read_text())["metrics"]
    assert metrics["completed"] and metrics["collisions"] == 0 and metrics["coverage"] >= 0.97
    assert metrics["least_centre_clearance"] > 0.257
    topology = json.loads((tmp_path / "topology.json").read_text())
    assert len(topology["edges"]) - len(topology["nodes"]) + 1 == floor_plan(4).loops == 2
    assert {node["place"] for node in topology["nodes"]} <= {p["id"] for p in topology["places"]}
    truth = read_tum(tmp_path / "truth.tum")
    assert len(truth) == len(read_tum(tmp_path / "trajectory.tum"))
    assert np.hypot(*(truth[-1] - truth[0])[1:3]) < 0.3
    assert json.loads((tmp_path / "lines.json").read_text())["segments"]


def test_each_pillar_of_turtlebot3_world_makes_a_loop(data):
    metrics = explored(prepare_exploration(str(data / "maps/turtlebot3_world/map.yaml")))
    assert metrics["loops"] == 9
    assert metrics["coverage"] >= 0.97


@pytest.mark.parametrize("start", [(2.25, 2.1, 0), (40, 1, 0), (float("nan"), 1, 0)])
def test_a_start_in_a_wall_or_off_the_map_is_refused(start):
    with pytest.raises(InputError, match="Choose a free spot"):
        prepare_exploration("room", start=start)


def test_the_same_seed_drives_the_same_path():
    runs = [prepare_exploration("room", seed=3) for _ in range(2)]
    for run in runs:
        run.explorer.explore()
        run.run(12)
    assert np.array_equal(runs[0].robot.drive.poses, runs[1].robot.drive.poses)


def test_it_stands_still_until_asked_and_after_being_stopped():
    run = standing_in(two_rooms(0.9), (1, 1, 0))
    for _ in range(10):
        run.step()
    assert np.array_equal(run.robot.pose, run.arena.start)
    run.explorer.explore()
    run.run(6)
    assert run.command != STOP
    run.explorer.stop()
    run.step()
    assert run.command == STOP


def test_commands_keep_within_the_limits():
    run, commands = standing_in(two_rooms(0.9), (1, 1, 2)), [STOP]
    run.explorer.explore()
    run.run(200, lambda: commands.append(run.command))
    commands = np.array(commands)
    assert (np.abs(commands).max(axis=0) <= (0.26, 1.0)).all()
    assert np.diff(np.abs(commands[:, 0])).max() <= 0.5 * 0.25 + 1e-9


@pytest.mark.parametrize(("door", "passes"), [(0.45, False), (0.7, True)])
def test_it_takes_a_door_only_if_it_fits(door, passes):
    run = standing_in(two_rooms(door), (1, 1, 0))
    assert explored(run)["coverage"] >= 0.97
    assert (run.robot.drive.poses[:, 0].max() > 4.1) == passes


def test_it_gets_out_of_a_passage_that_narrows_to_less_than_it_needs():
    funnel = outline((0, 0), (2, 0), (2, 0.67), (7, 0.76), (7, 1.24), (2, 1.33), (2, 2), (0, 2))
    run = standing_in([funnel], (1, 1, 0))
    assert explored(run)["least_centre_clearance"] > 0.257
    assert run.robot.drive.poses[:, 0].max() > 2.5


def test_it_leaves_a_wall_that_is_too_near_to_turn_by():
    assert explored(standing_in(two_rooms(0.9), (2, 0.19, 0)))["least_clearance"] > 0.01


def test_from_open_space_it_finds_a_wall_and_sees_the_whole_hall():
    run = standing_in([box(0, 0, 9, 9)], (4.5, 4.5, 0.3), **{"limits.blind_distance": 5})
    assert not len(run.backend.front_end.obstacles())
    metrics = explored(run)
    assert metrics["coverage"] >= 0.97
    assert metrics["loops"] == 0


def test_after_a_doorway_is_blocked_it_goes_on_to_the_other_branch():
    legs = np.array([99.0, 99.0])
    person = Walker(lambda times: np.tile(legs, (len(times), 1)), 0.25)
    run = standing_in([box(0, 0, 16, 1.1)], (8, 0.55, 0), [person])
    run.explorer.explore()
    run.run(60, lambda: abs(run.robot.pose[0] - 8) > 1.5)
    side = np.sign(run.robot.pose[0] - 8)
    legs[:] = run.robot.pose[0] + side * 0.7, 0.55
    assert run.run(400) is Phase.COMPLETE
    path = run.robot.drive.poses[:, :2]
    assert (-side * (path[:, 0] - 8)).max() > 4
    assert np.hypot(*(path - legs).T).min() > 0.25 + 0.257


def test_a_person_who_steps_in_front_stops_it_and_it_then_goes_on():
    run, seconds, left = person_steps_in_front(gap=0.3)
    assert seconds < 0.7
    assert left > 0.1
    assert run.run(200) is Phase.COMPLETE
    assert run.robot.drive.poses[:, 0].max() > 5


@pytest.mark.parametrize(
    "walls",
    [box(-99, -99, 99, 99), outline((0, -2), (5, 1), (1, 4), (-2, 2))],
    ids=["blind", "lost"],
)
def test_it_stops_when_the_scans_fail_or_stop_fitting(walls):
    run = standing_in(two_rooms(0.9), (1, 1, 0))
    run.explorer.explore()
    run.run(60, lambda: run.robot.pose[0] > 1.6)
    assert run.command.speed > 0.1
    run.robot.arena = replace(run.arena, world=WallWorld(walls))
    for _ in range(25):
        run.step()
        assert run.command == STOP


def test_it_settles_on_the_point_equally_near_to_three_walls():
    tee = outline((0, 0), (14, 0), (14, 1.2), (7.6, 1.2), (7.6, 8), (6.4, 8), (6.4, 1.2), (0, 1.2))
    run = standing_in([tee], (4.5, 0.4, 0))
    run.explorer.explore()
    run.run(200, lambda: bool(run.explorer.settled))
    assert np.hypot(*(run.robot.pose[:2] - (7.0, 0.75))) < 0.03


def test_afterwards_it_reaches_a_goal_and_refuses_one_behind_a_wall():
    run = standing_in(two_rooms(0.9), (1, 1, 0))
    explored(run)
    run.explorer.go_to(in_map_frame(run, (7, 0.7)))
    assert run.run(100) is Phase.ARRIVED
    assert np.hypot(*(run.robot.pose[:2] - (7, 0.7))) < 0.2
    before = run.robot.pose
    run.explorer.go_to(in_map_frame(run, (12, 1)))
    assert run.run(100) is Phase.BLOCKED
    assert np.hypot(*between(before, run.robot.pose)[:2]) < 0.05


@pytest.mark.parametrize("refine", [True, False])
def test_five_laps_with_worn_wheels_keep_the_error_small_and_add_no_nodes(refine):
    run, counts = laps_round_a_box(5, refine=refine)
    assert position_errors(run).max() < 0.10
    assert set(counts) == {counts[0]}
    assert run.backend.map().topology["loops"] == 1


def test_it_finds_its_way_back_to_a_start_with_nothing_in_range():
    run = standing_in([box(0, 0, 19, 16)], (8, 8, 0), **{"limits.blind_distance": 60})
    run.explorer.explore()
    assert run.run(1500) is Phase.COMPLETE
