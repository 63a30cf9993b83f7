import math

import numpy as np
import pytest

from sweep_slam.simulation.world import WallWorld, box
from voronoi_explorer.contacts import find_bifurcation
from voronoi_explorer.tasks import follow_branch, join_branch, settle

GAP = 0.5
CORRIDOR = [box(-20, -0.6, 20, 0.6)]
CROSSING = [box(x, y, x + 5, y + 5) for x in (-5.6, 0.6) for y in (-5.6, 0.6)]


def seen_from(walls, x, y):
    bearings = np.radians(np.arange(360.0) + 0.1)
    ranges = WallWorld(np.vstack(walls)).cast(np.tile([x, y], (360, 1)), bearings, bearings, 3.5)
    points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return points[np.isfinite(ranges)]


def test_e1_leaves_the_nearest_wall_until_two_are_equally_near():
    assert join_branch(seen_from(CORRIDOR, 0.0, -0.3), GAP) == pytest.approx(math.pi / 2, abs=0.02)
    assert join_branch(seen_from(CORRIDOR, 0.0, 0.01), GAP) is None


@pytest.mark.parametrize("way", [-0.2, 0.0, 0.2])
def test_e2_runs_along_the_branch_whichever_way_it_is_roughly_told(way):
    assert follow_branch(seen_from(CORRIDOR, 0.0, 0.0), way) == pytest.approx(0.0, abs=0.1)


def test_e2_steers_back_to_the_middle():
    assert follow_branch(seen_from(CORRIDOR, 0.0, 0.15), 0.0) < -0.3


def test_e2_keeps_its_way_with_nothing_in_range():
    assert follow_branch(np.empty((0, 2)), 0.4) == 0.4


def test_e3_finds_a_four_way_crossing_with_its_four_exits():
    points = seen_from(CROSSING, 0.15, -0.1)
    assert settle(points, GAP) == pytest.approx([-0.15, 0.1], abs=0.02)
    exits = find_bifurcation(points, GAP, 0.5).exits
    assert sorted(np.round(exits / (math.pi / 2)) % 4) == [0, 1, 2, 3]


def test_a_gap_narrower_than_the_robot_makes_no_bifurcation():
    def with_gap(width):
        walls = [box(-5, -0.7, 5, -0.6), box(-5, 0.6, -width / 2, 5), box(width / 2, 0.6, 5, 5)]
        return settle(seen_from(walls, 0.05, 0.0), GAP)

    assert with_gap(0.35) is None
    assert with_gap(0.9) == pytest.approx([-0.05, 0.084], abs=0.02)
