"""Our pose graph beside GTSAM (pip install gtsam), on the graph of a real log.

python -m benchmarks.pose_graph
"""

import time

import gtsam
import numpy as np

from benchmarks.harness import log_path, table
from sweep_core.arrays import Array
from sweep_core.geometry import between_each, compose
from sweep_core.loop_closure.pose_graph import PoseGraph
from sweep_slam import map_recording

DRIFT = 2e-6  # radians added at each node, which moves the far end by some decimetres
CAUCHY_WIDTH = 12**0.5


def drifted(poses: Array, false_turn: float) -> Array:
    """The poses as a tracker with a steady error of heading would have given them."""
    result = poses.copy()
    for index, step in enumerate(between_each(poses[:-1], poses[1:])):
        result[index + 1] = compose(result[index], step + np.array([0.0, 0.0, false_turn]))
    return result


def ours(state: dict[str, Array], start: Array) -> tuple[float, Array]:
    """CPU seconds to converge, and the poses."""
    graph = PoseGraph()
    graph.restore({**state, "graph_poses": start})
    began = time.process_time()
    graph.optimize(50)
    return time.process_time() - began, graph.poses


def theirs(state: dict[str, Array], start: Array) -> tuple[float, Array]:
    """The same for GTSAM's Gauss-Newton. Building its graph and reading it back are not counted."""
    graph, values, noise = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(*start[0]), noise.Isotropic.Sigma(3, 1e-6)))
    fields = (state[f"graph_{name}"] for name in ("ends", "step", "information", "robust"))
    for (a, b), step, information, robust in zip(*fields):
        model = noise.Gaussian.Information(information)
        if robust:
            model = noise.Robust.Create(noise.mEstimator.Cauchy.Create(CAUCHY_WIDTH), model)
        graph.add(gtsam.BetweenFactorPose2(int(a), int(b), gtsam.Pose2(*step), model))
    for node, pose in enumerate(start):
        values.insert(node, gtsam.Pose2(*pose))
    began = time.process_time()
    found = gtsam.GaussNewtonOptimizer(graph, values).optimize()
    return time.process_time() - began, gtsam.utilities.extractPose2(found)


if __name__ == "__main__":
    saved = map_recording(log_path("mit-killian")).state
    optimum, rows = saved["graph_poses"], []
    for turn in (DRIFT, 10 * DRIFT):
        start = drifted(optimum, turn)
        for name, solve in (("scipy.sparse", ours), ("GTSAM", theirs)):
            seconds, poses = min((solve(saved, start) for _ in range(3)), key=lambda run: run[0])
            before, after = (float(np.hypot(*(p - optimum)[:, :2].T).max()) for p in (start, poses))
            rows.append([name, len(optimum), len(saved["graph_ends"]), before, after, seconds])
    table(["solver", "nodes", "edges", "start off by (m)", "end off by (m)", "CPU s"], rows)
