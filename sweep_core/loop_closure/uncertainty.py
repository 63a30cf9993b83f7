"""How uncertain one node of a pose graph is from each other, by Dijkstra projection."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sweep_core.arrays import Array, kernel


def covariances_along_paths(poses: Array, edges: Array, node: int) -> Array:
    """(n, 3, 3) the sum of the edges' covariances along the surest path from `node` to each."""
    covariances = _covariances_at(poses, edges, node)
    costs = covariances[:, 0, 0] + covariances[:, 1, 1] + 25.0 * covariances[:, 2, 2]
    links = sparse.csr_matrix(_adjacency(edges, costs, len(poses)), (len(poses), len(poses)))
    totals, parents = dijkstra(links, indices=node, return_predecessors=True)
    return _summed_along(covariances, edges, parents, np.argsort(totals))


@kernel
def _covariances_at(poses: Array, edges: Array, node: int) -> Array:
    """(edges, 3, 3) the covariance that each edge's noise gives the pose of `node`."""
    covariances, moves, adjugate = np.zeros((len(edges), 3, 3)), np.eye(3), np.empty((3, 3))
    for k in range(len(edges)):
        b, m = poses[edges[k].ends[1]], edges[k].information
        floor = 1e-3  # on the diagonal: no direction is quite unknown
        xx, yy, tt = m[0, 0] + floor, m[1, 1] + floor, m[2, 2] + floor
        adjugate[0, 0], adjugate[1, 1] = yy * tt - m[1, 2] ** 2, xx * tt - m[0, 2] ** 2
        adjugate[2, 2] = xx * yy - m[0, 1] ** 2
        adjugate[0, 1] = adjugate[1, 0] = m[0, 2] * m[1, 2] - m[0, 1] * tt
        adjugate[0, 2] = adjugate[2, 0] = m[0, 1] * m[1, 2] - m[0, 2] * yy
        adjugate[1, 2] = adjugate[2, 1] = m[0, 1] * m[0, 2] - m[1, 2] * xx
        scale = 1.0 / (xx * adjugate[0, 0] + m[0, 1] * adjugate[0, 1] + m[0, 2] * adjugate[0, 2])
        c, s = math.cos(b[2]), math.sin(b[2])
        moves[0, 0], moves[0, 1], moves[0, 2] = c, -s, b[1] - poses[node, 1]
        moves[1, 0], moves[1, 1], moves[1, 2] = s, c, poses[node, 0] - b[0]
        for i in range(3):
            for q in range(3):
                half = moves[i, 0] * adjugate[0, q] + moves[i, 1] * adjugate[1, q]
                half = scale * (half + moves[i, 2] * adjugate[2, q])
                for j in range(3):
                    covariances[k, i, j] += half * moves[j, q]
    return covariances


@kernel
def _adjacency(edges: Array, costs: Array, nodes: int) -> tuple[Array, Array, Array]:
    """The edges' costs, both ways, as the three arrays of a compressed sparse row matrix."""
    starts = np.zeros(nodes + 2, dtype=np.int32)
    for k in range(2 * len(edges)):
        starts[edges[k // 2].ends[k % 2] + 2] += 1
    for node in range(nodes):
        starts[node + 2] += starts[node + 1]
    values, columns = np.empty(2 * len(edges)), np.empty(2 * len(edges), dtype=np.int32)
    for k in range(2 * len(edges)):
        row, column = edges[k // 2].ends[k % 2], edges[k // 2].ends[1 - k % 2]
        values[starts[row + 1]], columns[starts[row + 1]] = costs[k // 2], column
        starts[row + 1] += 1
    return values, columns, starts[:-1]


@kernel
def _summed_along(covariances: Array, edges: Array, parents: Array, nearest_first: Array) -> Array:
    """Sum the edges' covariances from the root of a tree of shortest paths to each node."""
    arriving = np.full(len(parents), -1)
    for k in range(len(edges)):
        a, b = edges[k].ends[0], edges[k].ends[1]
        if parents[b] == a or parents[a] == b:
            arriving[b if parents[b] == a else a] = k
    sums = np.zeros((len(parents), 3, 3))
    for node in nearest_first[1:]:
        for i in range(3):
            if arriving[node] < 0:
                sums[node, i, i] = 1e6
                continue
            for j in range(3):
                sums[node, i, j] = sums[parents[node], i, j] + covariances[arriving[node], i, j]
    return sums
