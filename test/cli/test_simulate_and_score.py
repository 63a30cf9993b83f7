import json
from itertools import pairwise

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_slam.outputs.map_server import write_map
from sweep_slam.outputs.tum import read_tum
from sweep_slam.simulation.touring import clearance, plan_tour
from test.support.command_line import sweep_slam


def two_rooms():
    """5 m by 3 m, with a door between and an origin that is turned."""
    cells = np.full((60, 100), OCCUPIED, dtype=np.int8)
    cells[2:-2, 2:-2] = FREE
    cells[:, 56:59] = OCCUPIED
    cells[14:36, 56:59] = FREE
    cells[46:, :14] = OCCUPIED
    return Raster(cells, 0.05, np.array([3.0, -1.0, 2.0]))


def scores(*words):
    code, out, _ = sweep_slam("eval", *words, "--json")
    assert code == 0
    return json.loads(out)


def test_a_map_is_toured_mapped_and_scored(tmp_path):
    world, bag, out = tmp_path / "world.yaml", tmp_path / "bag", tmp_path / "out"
    write_map(world, two_rooms())
    assert sweep_slam("simulate", world, "--out", bag).code == 0
    assert sweep_slam("run", bag, "--out", out).code == 0
    path = scores("trajectory", out / "trajectory.tum", bag / "truth.tum")
    assert path["poses"] == len(read_tum(bag / "truth.tum"))
    assert path["ate_m"]["rmse"] < 0.05
    assert scores("grid", out / "map.yaml", world)["f1"] > 0.9
    assert "precision" in sweep_slam("eval", "grid", world, world, "--no-align").out


@pytest.mark.parametrize("seed", range(3))
def test_a_tour_keeps_clear_of_walls_and_ends_where_it_began(seed):
    grid = two_rooms()
    tour = plan_tour(grid, 0.26, np.random.default_rng(seed))
    between = np.vstack([np.linspace(a, b, 10) for a, b in pairwise(tour)])
    room = Raster(np.round(100 * clearance(grid)), grid.resolution, grid.origin)
    assert room.values_at(between).min() >= 26
    assert np.linalg.norm(tour[-1] - tour[0]) < 0.2
    assert np.ptp(tour, axis=0).max() > 1.5


def test_a_map_with_no_room_for_the_robot_is_refused():
    with pytest.raises(InputError, match="no free space wide enough"):
        plan_tour(two_rooms(), 2.0, np.random.default_rng(0))
