import numpy as np
import pytest

from sweep_core.geometry import between
from sweep_slam.simulation.world import WallWorld, box
from voronoi_explorer.dead_reckoning import fuse, laser_step, uncertain
from voronoi_explorer.walls import NO_WALLS, fused, localize, placed, walls_of

ROOM, CORRIDOR = box(-2, -1.5, 2.5, 1), box(-50, -1, 50, 1)
STEP = np.array([0.06, 0.01, 0.05])


def walls_seen(walls, pose, seed=0):
    bearings = np.radians(np.arange(360.0))
    origins = np.tile(np.asarray(pose[:2], dtype=float), (360, 1))
    ranges = WallWorld(walls).cast(origins, bearings + pose[2], bearings, 3.5)
    ranges += np.random.default_rng(seed).normal(0, 0.01, 360)
    seen = np.isfinite(ranges)
    return walls_of(
        ranges[seen, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])[seen]
    )


def step_in(walls, expected, true=STEP, seed=0):
    return laser_step(
        walls_seen(walls, np.zeros(3), seed), walls_seen(walls, true, seed + 99), expected
    )


def test_segments_give_the_step_within_its_covariance():
    steps = [step_in(ROOM, uncertain(np.zeros(3), 0, 0.2), seed=seed) for seed in range(20)]
    assert all(step.observable for step in steps)
    errors = np.array([step.pose - STEP for step in steps])
    assert np.abs(errors).max() < 0.01
    assert max(e @ np.linalg.solve(s.covariance, e) for e, s in zip(errors, steps)) < 16


def test_the_vote_finds_a_turn_that_was_not_expected():
    step = step_in(ROOM, uncertain(np.zeros(3), 0.1), true=np.array([0.0, 0.0, 0.4]))
    assert step.pose[2] == pytest.approx(0.4, abs=0.01)


def test_between_parallel_walls_odometry_fills_the_direction_along_them():
    step = step_in(CORRIDOR, uncertain(np.array([0.07, 0.0, 0.04]), 0.08))
    assert not step.observable
    assert step.pose == pytest.approx([0.07, 0.01, 0.05], abs=0.004)


def test_with_no_segments_the_expected_step_stands():
    expected = uncertain(STEP, 0.08)
    assert laser_step(NO_WALLS, walls_seen(ROOM, STEP), expected) is expected


def test_wheels_that_turn_while_the_robot_stands_are_slipping():
    wheels = uncertain(np.array([0.1, 0.0, 0.0]), 0.08)
    step = step_in(ROOM, wheels, true=np.zeros(3))
    assert step.slipped
    assert np.abs(fuse(step, wheels).pose).max() < 0.01
    assert not step_in(ROOM, uncertain(STEP, 0.08)).slipped


def test_fusion_with_the_command_weighs_both_by_their_covariance():
    both = fuse(uncertain(STEP, 0, 0.01), uncertain(STEP + 0.01, 0, 0.01))
    assert both.pose == pytest.approx(STEP + 0.005)
    assert both.covariance == pytest.approx(uncertain(STEP, 0, 0.01).covariance / 2)


def test_the_filter_corrects_a_pose_by_known_walls_and_adds_no_wall_twice():
    known, true = fused(NO_WALLS, walls_seen(ROOM, np.zeros(3))), np.array([0.8, -0.3, 1.0])
    seen, doubt = walls_seen(ROOM, true, 1), np.diag([0.08, 0.08, 0.04]) ** 2
    pose, covariance, matches = localize(known, seen, np.add(true, (0.08, -0.06, 0.03)), doubt)
    assert matches >= 4
    assert np.abs(between(true, pose)).max() < 0.015
    assert len(fused(known, placed(seen, pose, covariance)).lines) == len(known.lines) == 4
