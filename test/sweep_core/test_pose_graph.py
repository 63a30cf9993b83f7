import numpy as np
import pytest

from sweep_core.geometry import between, between_each, compose, poses_along
from sweep_core.loop_closure.closer import LoopCloser
from sweep_core.loop_closure.keyframes import Keyframes
from sweep_core.loop_closure.pose_graph import PoseGraph
from sweep_core.registration.normals import estimate_normals
from sweep_core.warm_up import warm_up_scans

DEVIATIONS = np.array([0.02, 0.02, 0.01])
INFORMATION = np.diag(DEVIATIONS**-2)


def laps(count=1, seed=0, noise=1.0):
    """A graph of noisy steps round a circle of 40 nodes, and the true poses."""
    truth = poses_along(np.array([1.0, 0.0, 2 * np.pi / 40]), np.arange(40.0 * count + 1))
    graph, rng = PoseGraph(), np.random.default_rng(seed)
    graph.add_node(truth[0])
    for node, step in enumerate(between_each(truth[:-1], truth[1:])):
        measured = compose(step, noise * rng.normal(size=3) * DEVIATIONS)
        graph.add_edge(
            node, graph.add_node(compose(graph.poses[node], measured)), measured, INFORMATION
        )
    return graph, truth


def worst_error(graph, truth):
    return np.hypot(*(graph.poses - truth)[:, :2].T).max()


def test_exact_edges_give_the_exact_poses_from_a_poor_start():
    graph, truth = laps(noise=0.0)
    graph.poses[1:] += np.random.default_rng(1).normal(size=(40, 3)) * [0.5, 0.5, 0.2]
    graph.optimize(30)
    assert worst_error(graph, truth) < 1e-3


def test_a_loop_closes_and_the_first_node_stays():
    graph, truth = laps(noise=3.0)
    assert np.hypot(*graph.poses[-1, :2]) > 0.5
    graph.add_edge(0, 40, np.zeros(3), 100 * INFORMATION, robust=True)
    graph.optimize(trusted=1)
    assert np.hypot(*graph.poses[-1, :2]) < 0.01
    assert np.array_equal(graph.poses[0], truth[0])


@pytest.mark.parametrize(("robust", "spoilt"), [(True, False), (False, True)])
def test_a_robust_edge_that_is_wrong_loses_its_pull(robust, spoilt):
    graph, truth = laps(noise=0.0)
    graph.add_edge(0, 40, np.zeros(3), INFORMATION)
    graph.add_edge(5, 25, np.zeros(3), INFORMATION, robust=robust)
    graph.optimize()
    assert (worst_error(graph, truth) > 0.2) == spoilt


def test_nodes_before_the_first_free_one_do_not_move():
    graph, _ = laps()
    before = graph.poses.copy()
    graph.add_edge(0, 40, np.zeros(3), INFORMATION)
    graph.optimize(first_free=30)
    assert np.abs(between_each(graph.poses[:30], before[:30])).max() < 1e-12
    assert not np.allclose(graph.poses[30:], before[30:])


def test_covariances_match_the_spread_of_many_runs():
    ends = np.array([laps(seed=seed)[0].poses[15] for seed in range(300)])
    predicted = laps(noise=0.0)[0].covariances_of(15)[0]
    assert np.diag(predicted) == pytest.approx(np.var(ends, axis=0), rel=0.25)
    assert np.sign(predicted[0, 2]) == np.sign(np.cov(ends.T)[0, 2])


def test_merging_a_second_lap_keeps_the_optimum_and_shrinks_the_state():
    graph, truth = laps(count=2)
    for node in range(40, 81):
        graph.add_edge(node % 40, node, between(truth[node % 40], truth[node]), INFORMATION, True)
    graph.optimize(20)
    optimum = graph.poses.copy()
    graph.merge(np.arange(40, 81), np.arange(40, 81) % 40)
    graph.optimize(20)
    assert worst_error(graph, optimum) < 0.01
    restored = PoseGraph()
    restored.restore(graph.state())
    assert (len(restored), len(restored.edges)) == (40, 40)
    assert np.allclose(restored.chi_squares(), graph.chi_squares())


def test_a_graph_with_no_keyframe_since_a_join_has_no_loop_to_look_for():
    scan, keyframes = next(warm_up_scans()), Keyframes()
    for node in range(2):
        keyframes.graph.add_node(np.zeros(3))
        keyframes.clouds[node] = estimate_normals(scan.points, scan.hit, scan.origin, 0.04)
    keyframes.graph.add_edge(0, 1, np.zeros(3), np.eye(3))
    keyframes.join(Keyframes(), np.empty((0, 3)), [])
    closer = LoopCloser(keyframes)
    closer.finish()
    assert closer.loops == 0
