"""The explorer moves only on evidence, and only where it may."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.voronoi_experiments import SPELLINGS, in_map_frame, laser_fails, standing_in
from sweep_core.maps import OCCUPIED
from sweep_slam.simulation.lidar import LaserFailure
from sweep_slam.simulation.world import WallWorld, box, outline
from voronoi_explorer.mission import Phase
from voronoi_explorer.safety_controller import STOP

CORRIDOR = [box(0, 0, 12, 1.2)]


def under_way(walls=CORRIDOR, start=(0.6, 0.6, 0)):
    run = standing_in(walls, start)
    run.explorer.explore()
    run.run(60, lambda: run.robot.pose[0] > start[0] + 1.2)
    assert run.command.speed > 0.2
    return run


def commands_over(run, seconds):
    commands = []
    run.step()
    run.run(seconds, lambda: commands.append(run.command))
    return commands


def driven(run):
    return np.hypot(*np.diff(run.robot.drive.poses[:, :2], axis=0).T).sum()


@pytest.mark.parametrize("seed", range(20))
def test_a_laser_that_fails_at_a_random_moment_causes_no_collision(seed):
    assert laser_fails(seed)["collisions"] == 0


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_it_stands_while_the_whole_laser_is_out_and_keeps_its_walls(spelling):
    run = under_way()
    walls = (run.backend.map().grid.cells == OCCUPIED).sum()
    run.robot.failure = LaserFailure(spelling)
    assert set(commands_over(run, 20)) == {STOP}
    assert "no returns at all" in run.mapper.warnings[-1]
    assert (run.backend.map().grid.cells == OCCUPIED).sum() > 0.95 * walls
    run.robot.failure = None
    assert run.run(300) is Phase.COMPLETE


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("half_width", [0.4, 1.5])
def test_it_never_advances_once_the_sector_ahead_misses_mapped_walls(spelling, half_width):
    run = under_way()
    run.robot.failure = LaserFailure(spelling, half_width)
    commands = commands_over(run, 30)
    assert commands[0] == commands[-1] == STOP
    assert not any(command.speed for command in commands)
    assert "no returns ahead" in run.explorer.fault


def test_a_laser_that_repeats_one_scan_stops_it():
    run = under_way()
    run.robot.failure = LaserFailure("frozen")
    assert set(commands_over(run, 10)[2:]) == {STOP}
    assert "repeats one scan" in run.explorer.fault


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("half_width", [0.3, np.pi])
def test_with_its_laser_covered_from_the_start_it_stays_and_says_why(spelling, half_width):
    run = standing_in([box(0, 0, 4, 3)], (1, 1.5, 0), failure=LaserFailure(spelling, half_width))
    run.explorer.explore()
    run.run(30)
    assert driven(run) == 0 and run.command == STOP
    assert "no returns" in run.mapper.warnings[-1]


def test_a_failure_that_no_mapped_wall_reveals_is_found_before_the_next_obstacle():
    run = under_way([box(0, 0, 14, 3), box(8, 1.4, 8.2, 1.6)], (1, 1.5, 0))
    run.robot.failure = LaserFailure("inf", 0.35)
    run.run(80)
    assert run.explorer.fault
    assert run.robot.drive.poses[:, 0].max() < 5


@pytest.mark.parametrize("allowed", [0, 3])
def test_in_the_open_it_drives_no_farther_than_it_may_drive_blind(allowed):
    run = standing_in([box(-99, -99, 99, 99)], (0, 0, 0), **{"limits.blind_distance": allowed})
    run.explorer.explore()
    assert run.run(200) is Phase.BLOCKED
    assert allowed - 0.3 < driven(run) <= allowed
    assert "voronoi.limits.blind_distance" in run.explorer.fault


def test_leave_to_drive_blind_does_not_hold_among_mapped_walls():
    run = standing_in(CORRIDOR, (0.6, 0.6, 0), **{"limits.blind_distance": 30})
    run.explorer.explore()
    run.run(5)
    run.robot.failure = LaserFailure("inf")
    assert set(commands_over(run, 20)) == {STOP}


def test_it_goes_round_a_hall_within_sight_of_its_walls():
    run = standing_in([box(0, 0, 10, 10)], (3.2, 5, 0))
    run.explorer.explore()
    assert run.run(600) is Phase.COMPLETE
    assert not run.mapper.warnings
    assert run.result().report["metrics"]["coverage"] >= 0.97


@pytest.mark.parametrize("radius", [1.5, 5])
def test_exploring_completes_within_the_radius_though_the_door_is_open(radius):
    house = outline((3, 1), (3, 3), (-3, 3), (-3, -3), (3, -3), (3, -0.2), closed=False)
    walls = [house, box(-20, -20, 20, 20), box(3, 1, 20, 1.1)]
    run = standing_in(walls, (-0.5, 0, 0), **{"limits.radius": radius})
    run.explorer.explore()
    assert run.run(900) is Phase.COMPLETE
    run.explorer.go_to(in_map_frame(run, (6, 0.4)))
    assert run.run(200) is Phase.BLOCKED
    assert np.hypot(*(run.robot.drive.poses[:, :2] - (-0.5, 0)).T).max() < radius - 0.25
    assert radius < 5 or run.robot.drive.poses[:, 0].max() > 2


@pytest.mark.parametrize("while_driving", [True, False])
def test_a_goal_does_not_restart_a_robot_that_was_lost(while_driving):
    run = under_way([box(0, 0, 7, 3)], (1, 1.5, 0))
    if not while_driving:
        run.explorer.stop()
    elsewhere = outline((0, -2), (5, 1), (1, 4), (-2, 2))
    run.robot.arena = replace(run.arena, world=WallWorld(elsewhere))
    for _ in range(15):
        run.step()
    assert run.backend.losses == 1
    run.explorer.go_to((0, 0))
    run.step()
    assert (run.explorer.phase, run.command) == (Phase.LOST, STOP)
    run.explorer.explore()
    assert set(commands_over(run, 10)) == {STOP}  # it has no place in its map, or in its boundary
    run.robot.arena = run.arena
    for _ in range(30):
        run.step()
    assert (run.explorer.phase, run.command) == (Phase.LOST, STOP)
    assert run.mapper.is_placed
    run.explorer.explore()
    assert any(command != STOP for command in commands_over(run, 10))
