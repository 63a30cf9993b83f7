"""A planar pose graph, optimized by Gauss-Newton on sparse matrices.

An edge says that node `b` is at `step`, seen from node `a`. Its error, and so its information
matrix, is in the frame of `b`. Node 0 never moves.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between_each, compose_each
from sweep_core.loop_closure.uncertainty import covariances_along_paths

_EDGE = np.dtype(
    [("ends", "i8", 2), ("step", "f8", 3), ("information", "f8", (3, 3)), ("robust", "?")],
    align=True,
)
_STATE_KEYS = {
    "graph_ends": "ends",
    "graph_step": "step",
    "graph_information": "information",
    "graph_robust": "robust",
}
_OUTLIER = 12.0  # the squared, weighted error at which a robust edge counts half
_DAMPING = 1e-6  # keeps the system solvable where edges leave a direction free
_JOINING_ITERATIONS = 20
_SETTLED = 2e-3  # metres, or radians at a metre


class Constraint(NamedTuple):
    """A measured pose of the node `new`, seen from the node `old`."""

    old: int
    new: int
    step: Pose
    information: Array


class PoseGraph:
    """Nodes are numbered from 0 as they are added, and keep their numbers."""

    def __init__(self) -> None:
        self._poses = np.empty((64, 3))
        self._hosts = np.empty(64, dtype=np.int64)
        self._edges = np.empty(64, dtype=_EDGE)
        self._node_count = self._edge_count = 0
        self.revisions = self.full_revisions = 0
        """How often any nodes were optimized, and how often all."""

    def __len__(self) -> int:
        return self._node_count

    @property
    def poses(self) -> Array:
        """(n, 3) a view of the nodes' poses."""
        return self._poses[: self._node_count]

    @property
    def hosts(self) -> Array:
        """(n,) the node that each is merged into; itself if it is not merged."""
        return self._hosts[: self._node_count]

    @property
    def edges(self) -> Array:
        """A view of the edges: records of `ends`, `step`, `information` and `robust`."""
        return self._edges[: self._edge_count]

    def add_node(self, pose: Pose) -> int:
        """Add a node at a first guess, and give its number."""
        node = self._node_count
        self._poses, self._hosts = _with_room(self._poses, node), _with_room(self._hosts, node)
        self._poses[node], self._hosts[node] = pose, node
        self._node_count += 1
        return node

    def add_edge(
        self, a: int, b: int, step: Pose, information: Array, robust: bool = False
    ) -> None:
        """Join two unmerged nodes. A `robust` edge counts less if the others contradict it."""
        self._edges = _with_room(self._edges, self._edge_count)
        self._edges[self._edge_count] = ((a, b), step, information, robust)
        self._edge_count += 1

    def join(self, other: "PoseGraph", poses: Array, constraints: list[Constraint]) -> None:
        """Add a graph that has no merged nodes, at `poses` and with `constraints`; and optimize."""
        first = len(self)
        for pose in poses:
            self.add_node(pose)
        for (a, b), step, information, robust in other.edges.tolist():
            self.add_edge(first + a, first + b, step, information, robust)
        for old, new, step, information in constraints:
            self.add_edge(old, first + new, step, information, robust=True)
        self.optimize(_JOINING_ITERATIONS)

    def drop_last_edges(self, count: int) -> None:
        """Take back the newest edges."""
        self._edge_count -= count

    def chi_squares(self) -> Array:
        """(edges,) each edge's χ²."""
        return self._chi_squares(self.edges)

    def optimize(self, iterations: int = 10, first_free: int = 1, trusted: int = 0) -> None:
        """Move the nodes from `first_free` on to fit the edges.

        The newest `trusted` edges count fully in the first two iterations. Without that, a robust
        kernel would write off the very edges that close a long loop.
        """
        nodes = np.arange(len(self))
        free = np.flatnonzero((self.hosts == nodes) & (nodes >= max(first_free, 1)))
        if not len(free) or not self._edge_count:
            return
        self.revisions += 1
        self.full_revisions += first_free <= 1
        places = np.full(len(self), -1)
        places[free] = np.arange(len(free))
        ends = self.edges["ends"]
        edges = self.edges[(places[ends[:, 0]] >= 0) | (places[ends[:, 1]] >= 0)]
        guests = np.flatnonzero(self.hosts != nodes) if first_free <= 1 else nodes[:0]
        offsets = between_each(self.poses[self.hosts[guests]], self.poses[guests])
        for iteration in range(iterations):
            robust_before = len(edges) - (trusted if iteration < 2 else 0)
            change = _solve(
                *_linearize(self.poses, places, edges, self._weights(edges, robust_before))
            )
            self.poses[free] += change
            if np.abs(change).max() < _SETTLED:
                break
        self.poses[:, 2] = (self.poses[:, 2] + math.pi) % math.tau - math.pi
        self.poses[guests] = compose_each(self.poses[self.hosts[guests]], offsets)

    def covariances_of(self, node: int) -> Array:
        """(n, 3, 3) how uncertain the pose of `node` is, seen from each node, in the map's axes.

        This adds up the edges along the surest path, so it errs on the large side. Nodes with no
        such path get a huge covariance.
        """
        return covariances_along_paths(self.poses, self.edges, node)[self.hosts]

    def merge(self, guests: Array, hosts: Array) -> None:
        """Fix each of `guests` to its host as they stand, and hand over its edges.

        Edges that then join the same two nodes become one, so that a graph whose revisits are
        merged grows with the area and not with time. No host may be among the guests.
        """
        renamed = np.arange(len(self))
        renamed[guests] = hosts
        self.hosts[:] = renamed[self.hosts]
        old = self.edges
        ends = self.hosts[old["ends"]]
        apart = ends[:, 0] != ends[:, 1]
        weighted = old["information"] * self._weights(old, len(old))[:, None, None]
        old, ends, weighted = old[apart], ends[apart], weighted[apart]
        pairs, slots = np.unique(
            ends.min(axis=1) * len(self) + ends.max(axis=1), return_inverse=True
        )
        new = np.zeros(len(pairs), dtype=_EDGE)
        new["ends"] = np.column_stack(np.divmod(pairs, len(self)))

        # Express each error and information in the frame of its new edge, and add them up.
        moves = _adjoints(between_each(self.poses[old["ends"][:, 1]], self.poses[ends.max(axis=1)]))
        signs = np.where(ends[:, 0] < ends[:, 1], 1.0, -1.0)[:, None]
        gradients = signs * np.einsum("nji,njk,nk->ni", moves, weighted, self._errors(old))
        information = np.tile(_DAMPING * np.eye(3), (len(new), 1, 1))
        gradient = np.zeros((len(new), 3))
        np.add.at(information, slots, moves.transpose(0, 2, 1) @ weighted @ moves)
        np.add.at(gradient, slots, gradients)
        errors = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
        present = between_each(self.poses[new["ends"][:, 0]], self.poses[new["ends"][:, 1]])
        new["step"] = compose_each(present, between_each(errors, np.zeros((1, 3))))
        new["information"] = information
        new["robust"] = np.bincount(slots, ~old["robust"], len(new)) == 0
        self._edges, self._edge_count = new, len(new)

    def state(self) -> dict[str, Array]:
        """The unmerged nodes, numbered afresh in order, and the edges; as `graph_` arrays."""
        kept = self.hosts == np.arange(len(self))
        edges = {key: self.edges[field].copy() for key, field in _STATE_KEYS.items()}
        edges["graph_ends"] = (np.cumsum(kept) - 1)[edges["graph_ends"]]
        return {"graph_poses": self.poses[kept], **edges}

    def restore(self, state: dict[str, Array]) -> None:
        """Take the content that `state` gave."""
        self._poses = np.array(state["graph_poses"], dtype=float).reshape(-1, 3)
        self._hosts = np.arange(len(self._poses))
        self._edges = np.empty(len(state["graph_ends"]), dtype=_EDGE)
        for key, field in _STATE_KEYS.items():
            self._edges[field] = state[key]
        self._node_count, self._edge_count = len(self._poses), len(self._edges)
        if not np.isin(self._edges["ends"], self._hosts).all():
            raise ValueError("an edge names a node that does not exist")

    def _errors(self, edges: Array) -> Array:
        a, b = self.poses[edges["ends"][:, 0]], self.poses[edges["ends"][:, 1]]
        return between_each(edges["step"].copy(), between_each(a, b))

    def _chi_squares(self, edges: Array) -> Array:
        errors = self._errors(edges)
        return np.einsum("ni,nij,nj->n", errors, edges["information"], errors)

    def _weights(self, edges: Array, robust_before: int) -> Array:
        """The Cauchy kernel's weights, for the robust among the first `robust_before` edges."""
        squared = self._chi_squares(edges)
        robust = edges["robust"] & (np.arange(len(edges)) < robust_before)
        return np.where(robust, 1 / (1 + squared / _OUTLIER), 1.0)


def _with_room(array: Array, used: int) -> Array:
    if used < len(array):
        return array
    return np.concatenate([array, np.empty((len(array) + 64, *array.shape[1:]), array.dtype)])


def _adjoints(poses: Array) -> Array:
    """(n, 3, 3) turns a small motion in the frame of each pose into one in its parent's."""
    cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
    zero = np.zeros(len(poses))
    rows = [cos, -sin, poses[:, 1], sin, cos, -poses[:, 0], zero, zero, zero + 1]
    return np.column_stack(rows).reshape(-1, 3, 3)


def _solve(values: Array, rows: Array, columns: Array, gradient: Array) -> Array:
    hessian = sparse.csc_matrix((values, (rows, columns)), shape=(len(gradient), len(gradient)))
    # The matrix is symmetric and positive definite, so it needs no pivoting.
    factors = splu(
        hessian,
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return -factors.solve(gradient).reshape(-1, 3)


@kernel
def _linearize(
    poses: Array, places: Array, edges: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """The normal equations over the nodes with a place: triplets of the Hessian, and gradient."""
    size = 3 * (places.max() + 1)
    most = size + 36 * len(edges)
    values, gradient = np.empty(most), np.zeros(size)
    rows, columns = np.empty(most, dtype=np.int32), np.empty(most, dtype=np.int32)
    for i in range(size):
        values[i], rows[i], columns[i] = _DAMPING, i, i
    count = size
    jacobian, error = np.zeros((3, 6)), np.empty(3)
    for k in range(len(edges)):
        edge = edges[k]
        _edge_error(poses[edge.ends[0]], poses[edge.ends[1]], edge.step, error, jacobian)
        for i in range(6):
            row = 3 * places[edge.ends[i // 3]] + i % 3
            if row < 0:
                continue
            x = y = z = 0.0
            for m in range(3):
                x += weights[k] * jacobian[m, i] * edge.information[m, 0]
                y += weights[k] * jacobian[m, i] * edge.information[m, 1]
                z += weights[k] * jacobian[m, i] * edge.information[m, 2]
            gradient[row] += x * error[0] + y * error[1] + z * error[2]
            for j in range(6):
                column = 3 * places[edge.ends[j // 3]] + j % 3
                if column >= 0:
                    values[count] = x * jacobian[0, j] + y * jacobian[1, j] + z * jacobian[2, j]
                    rows[count], columns[count] = row, column
                    count += 1
    return values[:count], rows[:count], columns[:count], gradient


@kernel
def _edge_error(a: Pose, b: Pose, step: Pose, error: Array, jacobian: Array) -> None:
    """Fill in an edge's error (3,) and its derivative (3, 6) by `a` and then `b`."""
    c, s = math.cos(a[2] + step[2]), math.sin(a[2] + step[2])
    step_c, step_s = math.cos(step[2]), math.sin(step[2])
    x, y = c * (b[0] - a[0]) + s * (b[1] - a[1]), c * (b[1] - a[1]) - s * (b[0] - a[0])
    error[0] = x - step_c * step[0] - step_s * step[1]
    error[1] = y + step_s * step[0] - step_c * step[1]
    error[2] = (b[2] - a[2] - step[2] + math.pi) % (2 * math.pi) - math.pi
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = -c, -s, y
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = s, -c, -x
    jacobian[0, 3], jacobian[0, 4], jacobian[1, 3], jacobian[1, 4] = c, s, -s, c
    jacobian[2, 2], jacobian[2, 5] = -1.0, 1.0
