"""The paper's explorer, which has the scans and a rough pose, and no grid."""

import numpy as np
import pytest

from benchmarks.voronoi_experiments import in_map_frame, standing_in
from sweep_core.scan_archive import ScanArchive
from sweep_slam.simulation.exploration import prepare_exploration
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.world import box, outline
from test.voronoi_explorer.test_exploring import explored, two_rooms
from voronoi_explorer.branch_graph import Node, branch_topology, link, recognize
from voronoi_explorer.mission import Phase
from voronoi_explorer.scan_diagram import Gate, ScanDiagram

TEE = outline((0, 0), (8, 0), (8, 1.2), (4.6, 1.2), (4.6, 4), (3.4, 4), (3.4, 1.2), (0, 1.2))


def diagram_of(walls):
    points = [np.linspace(complex(*w[:2]), complex(*w[2:]), 80, endpoint=False) for w in walls]
    return ScanDiagram(np.concatenate(points), 0.6)


def exits_of_the_tee(shift=0j):
    diagram = diagram_of(TEE + np.tile([shift.real, shift.imag], 2))
    edge = diagram.edge_at(Gate(3 + 0.6j, 3 + 1.2j, 3 + 0j).moved(shift))
    ahead = diagram.follow(edge, 3 + 0.6j + shift, 5.0)
    assert ahead.ways == 2
    return ahead.points[-1], diagram.exits_after(ahead.edges[-1])


def test_a_branch_leads_to_the_point_equally_near_to_three_walls():
    point, exits = exits_of_the_tee()
    assert abs(point - (4 + 0.75j)) < 0.01
    assert sorted(round(abs(gate.left - gate.right), 1) for gate in exits) == [1.2, 1.3]


def test_a_bifurcation_point_is_recognized_within_the_drift_of_the_way_to_it():
    exits = exits_of_the_tee()[1]
    node = Node(exits[0])
    for gate in exits:
        node.add_exit(gate)
    drifted = exits_of_the_tee(0.5 + 0j)[1]
    assert recognize(drifted, [(node, 1.0)]) is None
    found, shift = recognize(drifted, [(node, 30.0)])
    assert found is node and abs(shift + 0.5) < 0.01


def test_a_point_found_on_a_known_branch_makes_no_false_loop():
    gate = Gate(0j, 1j, -1j)
    a, b, c = (Node(gate.moved(x)) for x in (0, 1, 2))
    start, end = a.add_exit(gate), c.add_exit(gate)
    link(start, end, [a.gate, c.gate])
    link(start, b.add_exit(gate), [a.gate, b.gate])
    assert end.is_unexplored
    link(b.add_exit(gate), end, [b.gate, c.gate])
    topology = branch_topology(a)
    assert (len(topology.nodes), topology.loops) == (3, 0)


def test_the_preset_explores_a_building_without_drawing_a_grid(monkeypatch):
    run = prepare_exploration("floor_plan", seed=3, preset="paper")
    run.explorer.explore()
    with monkeypatch.context() as patch:
        patch.delattr(ScanArchive, "drawing")
        assert run.run(1500) is Phase.COMPLETE
    result = run.result()
    metrics, nodes = result.report["metrics"], result.map.topology["nodes"]
    assert metrics["collisions"] == 0 and metrics["coverage"] >= 0.97
    assert metrics["loops"] == floor_plan(3).loops == 3
    assert {node["kind"] for node in nodes} <= {"bifurcation", "dead_end", "waypoint"}
    assert np.hypot(*(run.robot.pose - run.arena.start)[:2]) < 0.4


def test_it_stops_at_the_bifurcation_point():
    run = standing_in([TEE], (2, 0.4, 0), explorer="branches")
    run.explorer.explore()
    run.run(200, lambda: any(abs(x - 2) < 0.1 for x, _ in run.explorer.settled))
    assert np.hypot(*(run.robot.pose[:2] - (4.0, 0.75))) < 0.05


@pytest.mark.parametrize(("door", "passes"), [(0.45, False), (0.8, True)])
def test_it_takes_a_door_only_if_it_fits(door, passes):
    run = standing_in(two_rooms(door), (1, 1, 0), explorer="branches")
    assert explored(run)["loops"] == 0
    assert (run.robot.drive.poses[:, 0].max() > 4.1) == passes


def test_afterwards_it_reaches_goals_and_gives_up_one_behind_a_wall():
    walls = [box(0, 0, 5.2, 4.2), box(1.8, 1.6, 3.4, 2.6)]
    run = standing_in(walls, (1, 1, 0), explorer="branches")
    assert explored(run)["loops"] == 1
    for goal in ((4.3, 3.0), (0.9, 2.0)):
        run.explorer.go_to(in_map_frame(run, goal))
        assert run.run(100) is Phase.ARRIVED
        assert np.hypot(*(run.robot.pose[:2] - goal)) < 0.25
    run.explorer.go_to(in_map_frame(run, (9, 2)))
    assert run.run(300) is Phase.BLOCKED
    assert run.result().report["metrics"]["collisions"] == 0
