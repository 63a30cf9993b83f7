"""Tries loop constraints on a pose graph, and rolls them back if the graph contradicts them."""

from collections.abc import Sequence

import numpy as np

from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph

_MOST_CHI_SQUARE = 25.0  # that a loop may add to the graph, and that one edge may count for


def add_verified(
    graph: PoseGraph, constraints: Sequence[Constraint], inflation: float = 0.0
) -> bool:
    """Add the constraints of one loop to an optimized graph. False if they were taken back.

    The graph's χ² may rise by 3 for each, as chance would have it, and by a margin that `inflation`
    widens where the graph is known to be too sure of itself.
    """
    poses, before = graph.poses.copy(), np.minimum(graph.chi_squares(), _MOST_CHI_SQUARE)
    for constraint in constraints:
        graph.add_edge(*constraint, robust=True)
    count = len(constraints)
    graph.optimize(trusted=count)
    after = np.minimum(graph.chi_squares(), _MOST_CHI_SQUARE)
    allowed = _MOST_CHI_SQUARE * (1 + inflation) + 3 * count
    if after.sum() - before.sum() < allowed and np.median(after[-count:]) < _MOST_CHI_SQUARE:
        return True
    graph.drop_last_edges(count)
    graph.poses[:] = poses
    return False
