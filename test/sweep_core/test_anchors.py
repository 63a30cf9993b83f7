import numpy as np
import pytest

from sweep_core.anchors import Viewpoints, anchor
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.loop_closure.verification import add_verified
from sweep_core.mapping.walls import AnchoredWalls, Walls, merged

PATH = np.outer(np.arange(11.0), [1, 0, 0])


def walls(*rows):
    ends = np.array(rows, dtype=float).reshape(-1, 2, 2)
    return Walls(ends, np.tile(np.eye(2), (len(ends), 1, 1)), np.ones((len(ends), 2)))


def test_a_correction_is_blended_over_the_poses_between_two_anchors():
    path = AnchoredTrajectory()
    for number, pose in enumerate(PATH):
        if number % 10 == 0:
            path.anchor(number, number // 10, -pose, np.zeros(3), blend=number > 0)
        path.add(pose)
    assert path.poses() == pytest.approx(PATH)
    path.follow(np.array([[0, 0, 0], [10, 1.0, 0]]))
    assert path.poses()[:, 1] == pytest.approx(np.linspace(0, 1, 11))
    assert path.correction == pytest.approx([0, 1, 0])


def test_a_point_is_not_anchored_to_a_pose_from_before_it_was_seen():
    numbers, local = anchor(np.array([[1.2, 2.0]]), Viewpoints.of_all(PATH), 4)
    assert (numbers.tolist(), local[0]) == ([4], pytest.approx([-2.8, 2]))


def test_each_end_of_a_wall_follows_the_pose_beside_it():
    anchored = AnchoredWalls()
    anchored.add(walls((1, -1, 9, -1)), Viewpoints.of_all(PATH))
    sheared = PATH + np.outer(PATH[:, 0], [0, 0.1, 0])
    assert anchored.placed(sheared).ends[0] == pytest.approx(np.array([[1, -0.9], [9, -0.1]]))


def test_pieces_merge_but_not_across_a_doorway_or_with_the_other_face():
    pieces = walls((0, 0, 3, 0), (5, 0.02, 7, 0.02), (2.8, 0, 5.1, 0), (8, 0, 9, 0), (7, 0, 0, 0))
    assert merged(pieces).ends[:, :, 0].tolist() == [[0, 7], [8, 9], [7, 0]]


def test_walls_that_are_seen_lap_after_lap_take_no_more_memory():
    anchored, rng = AnchoredWalls(), np.random.default_rng(0)
    for _ in range(1000):
        anchored.add(walls(rng.normal((1, 1, 4, 1), 0.01)), Viewpoints.of_all(PATH))
        anchored.thin(PATH)
    assert 0 < len(anchored) < 150


@pytest.mark.parametrize(("length", "kept"), [(10.2, True), (14.0, False)])
def test_a_loop_that_the_graph_contradicts_is_rolled_back(length, kept):
    graph, information = PoseGraph(), np.eye(3) / 0.05**2
    for pose in PATH:
        if node := graph.add_node(pose):
            graph.add_edge(node - 1, node, PATH[1], information)
    assert add_verified(graph, [Constraint(0, 10, length * PATH[1], information)]) == kept
    assert len(graph.edges) == 10 + kept
    assert np.array_equal(graph.poses, PATH) != kept
