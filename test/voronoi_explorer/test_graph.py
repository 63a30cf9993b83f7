from collections import Counter

import numpy as np
import pytest

from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster
from sweep_slam.simulation.floor_plan import floor_plan
from voronoi_explorer.diagram import diagram_of
from voronoi_explorer.topology import topology_of


def graph_of(*boxes, start):
    """Boxes of left, bottom, right, top and content, painted in turn on solid ground."""
    cells = np.full((240, 240), OCCUPIED, dtype=np.int8)
    for *sides, content in boxes:
        left, bottom, right, top = (round(side / 0.05) for side in sides)
        cells[bottom:top, left:right] = content
    return topology_of(diagram_of(Raster(cells, 0.05, np.zeros(3)), 0.26, np.array([start])))


def kinds(graph):
    return Counter(node["kind"] for node in graph.nodes)


def test_a_crossing_is_one_node_with_four_exits():
    graph = graph_of((1, 5, 11, 6.2, FREE), (5, 1, 6.3, 11, FREE), start=(2.0, 5.5))
    assert kinds(graph) == {"bifurcation": 1, "dead_end": 4}
    crossing = max(graph.nodes, key=lambda node: len(node["exits"]))
    assert crossing["position"] == pytest.approx([5.65, 5.6], abs=0.08)
    assert all(way["explored"] for way in crossing["exits"])


def test_an_exit_into_unseen_floor_is_unexplored():
    tee = (1, 5, 11, 6.2, FREE), (5, 6, 6.2, 8, FREE), (5, 8, 6.2, 11, UNKNOWN)
    graph = graph_of(*tee, start=(2.0, 5.5))
    assert kinds(graph) == {"bifurcation": 1, "dead_end": 2, "frontier": 1}
    exits = max((node["exits"] for node in graph.nodes), key=len)
    assert [way["direction"] for way in exits if not way["explored"]] == pytest.approx(
        [1.57], abs=0.2
    )


def test_clutter_and_narrow_gaps_add_nothing():
    clutter = [(x, 5, x + 0.3, 5.25, OCCUPIED) for x in (3, 4.2, 7)]
    graph = graph_of((1, 5, 11, 6.4, FREE), (5, 6, 5.4, 11, FREE), *clutter, start=(2.0, 5.5))
    assert kinds(graph) == {"dead_end": 2}


@pytest.mark.parametrize(("middle", "loops"), [(OCCUPIED, 1), (UNKNOWN, 0)])
def test_only_an_obstacle_makes_a_loop_and_its_edges_are_distinct(middle, loops):
    graph = graph_of((1, 1, 7, 7, FREE), (2.2, 2.2, 5.8, 5.8, middle), start=(1.5, 1.5))
    pairs = {frozenset((edge["from"], edge["to"])) for edge in graph.edges}
    assert graph.loops == len(pairs) - len(graph.nodes) + 1 == loops
    assert all(len(pair) == 2 for pair in pairs)


def test_where_the_robot_fits_nowhere_there_is_no_graph():
    assert not graph_of((1, 1, 1.2, 9, FREE), start=(1.1, 2.0)).nodes


@pytest.mark.parametrize("seed", range(4))
def test_a_floor_plan_has_the_loops_that_it_claims(seed):
    arena, loops = floor_plan(seed)
    assert topology_of(diagram_of(arena.world.grid, 0.28, arena.start[None, :2])).loops == loops
