"""Decides, keyframe by keyframe, which ties enter the graph and when it is optimized."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.loops.keyframes import Keyframes, Tie
from sweep_core.loops.revisits import find_revisit, position_deviations, within_reach
from sweep_core.surfaces import invert_symmetric

_RECENT = 12  # keyframes that tracking itself ties the newest to
_SURVEY_EVERY = 4  # keyframes between looks at the graph's uncertainty
# With no more uncertainty than this, aligning from the present estimate finds the right fit.
_SURE_SHIFT, _SURE_TURN = 0.33, math.radians(2.0)
_FOLLOW_RADIUS, _PASSES_FOLLOWED = 3.0, 2
_ON_PASS, _METRES_PER_RADIAN = 1.5, 0.7
_LARGEST_NUDGE = (0.35, 0.07)  # metres and radians that such an alignment may move the pose
_NOTICEABLE = (0.06, 0.012)
_LOCAL_WINDOW, _FULL_EVERY = 40, 150
# Where the graph is sure of an old pass and scans keep failing to fit it, tracking has slipped.
_MISFITS_BEFORE_DOUBT, _DOUBT = 6, np.diag([0.6, 0.6, 0.05]) ** 2
_PROPOSAL_LIFE = 40
_MOST_STRAIN = 25.0
_SAME_VIEW_DISTANCE, _SAME_VIEW_TURN, _SAME_VIEW_MATCHED = 0.5, 0.5, 0.75


class LoopCloser:
    """Grows and corrects the graph of `keyframes`."""

    def __init__(self, keyframes: Keyframes) -> None:
        self.keyframes = keyframes
        self.loops = 0
        """How many were closed by search."""
        self.optimizations = self.full_optimizations = 0
        self._graph = keyframes.graph
        self._unbroken_from = len(self._graph)
        self._sure = np.zeros(0, dtype=bool)
        self._proposals: list[Tie] = []
        self._twins: dict[int, int] = {}
        self._optimized_at = self._searches = 0
        self._has_new_ties = self._is_near_old_ground = False
        self._misfits, self._last_tied = 0, -1

    def add(self, parent: int | None, step: Pose, covariance: Array, outline: Array) -> None:
        """Add a keyframe at `step` from the node `parent`, with `covariance` in its own frame."""
        graph = self._graph
        node = graph.add_node(step if parent is None else compose(graph.poses[parent], step))
        self.keyframes.outlines[node] = outline
        if parent is None:
            return
        graph.add_edge(parent, node, step, invert_symmetric(covariance))
        is_break = parent != node - 1 or covariance[2, 2] > _SURE_TURN**2
        if is_break:
            self._unbroken_from = node
        if (
            is_break
            or node % (_SURVEY_EVERY // 2 if self._is_near_old_ground else _SURVEY_EVERY) == 0
        ):
            self._survey(leniency=0)
        self._follow(node)
        if self._has_new_ties and node - self._optimized_at >= _FULL_EVERY:
            self._optimize_fully()

    def finish(self) -> None:
        """Take a last look for a loop, as runs often end just where they began, and optimize."""
        if len(self._graph) > 1:
            self._survey(leniency=1)
        if self._has_new_ties:
            self._optimize_fully()

    def _old_nodes(self, node: int) -> Array:
        """The earlier unmerged nodes that tracking does not already tie `node` to."""
        count = max(node - _RECENT, self._unbroken_from)
        return np.flatnonzero(self._graph.hosts[:count] == np.arange(count))

    def _survey(self, leniency: int) -> None:
        """Note which nodes the newest is sure of, and search among those that it is not."""
        graph = self._graph
        covariances = self._note_certainty(len(graph) - 1)
        old = self._old_nodes(len(graph) - 1)
        if self._misfits >= _MISFITS_BEFORE_DOUBT:
            covariances[self._sure] += _DOUBT * min(self._misfits / _MISFITS_BEFORE_DOUBT, 4.0)
        else:
            old = old[~self._sure[old]]
        candidates = old[within_reach(graph.poses[old], covariances[old], graph.poses[-1])]
        self._is_near_old_ground = bool(len(candidates))
        if not len(candidates):
            return
        # Passes known to very different degrees may not agree with each other: take them in turn.
        self._searches += 1
        spread = position_deviations(covariances[candidates])
        alike = spread > spread.max() / 2.5 if self._searches % 2 else spread < spread.min() * 2.5
        tie = find_revisit(self.keyframes, candidates[alike], covariances, self._unbroken_from)
        if tie is not None and self._propose(tie, leniency):
            self._note_certainty(len(graph) - 1)
            self._follow_backwards()

    def _note_certainty(self, node: int) -> Array:
        """A keyframe's covariance from each node; notes which nodes it is sure of."""
        covariances = self._graph.covariances_of(node)
        self._sure = position_deviations(covariances) < _SURE_SHIFT
        self._sure &= covariances[:, 2, 2] < _SURE_TURN**2
        return covariances

    def _propose(self, tie: Tie, leniency: int) -> bool:
        """Close a loop once enough ties agree on it: the more, the farther it moves the robot."""
        poses = self._graph.poses
        recent = [p for p in self._proposals if tie.new - _PROPOSAL_LIFE < p.new < tie.new]
        self._proposals = [*recent, tie]
        found = compose(poses[tie.old], tie.step)
        agreeing = [p for p in self._proposals if self._agrees(p, found)]
        distance = math.hypot(*(found - poses[tie.new])[:2])
        needed = 2 + (distance > 1.0) + (distance > 5.0) - leniency
        needed += self._misfits >= _MISFITS_BEFORE_DOUBT
        if len(agreeing) < needed or 2 * len(agreeing) <= len(self._proposals):
            return False
        self._proposals = []
        return self._close(agreeing)

    def _agrees(self, tie: Tie, newest_pose: Pose) -> bool:
        poses = self._graph.poses
        since = between(poses[tie.new], poses[-1])
        x, y, turn = between(compose(compose(poses[tie.old], tie.step), since), newest_pose)
        return math.hypot(x, y) < 0.25 + 0.03 * math.hypot(*since[:2]) and abs(turn) < 0.05

    def _close(self, ties: list[Tie]) -> bool:
        """Add the ties, and take them back if the rest of the graph will not bend to them."""
        graph = self._graph
        if self._has_new_ties:
            graph.optimize(3)
        poses, strain = graph.poses.copy(), self._strain()
        for tie in ties:
            graph.add_edge(*tie, robust=True)
        graph.optimize(trusted=len(ties))
        self.optimizations += 1
        self.full_optimizations += 1
        allowed = _MOST_STRAIN * (1 + self._misfits / _MISFITS_BEFORE_DOUBT) + 3 * len(ties)
        if (
            self._strain() - strain > allowed
            or np.median(graph.squared_errors()[-len(ties) :]) > _MOST_STRAIN
        ):
            graph.drop_last_edges(len(ties))
            graph.poses[:] = poses
            return False
        self.loops, self._misfits = self.loops + 1, 0
        return True

    def _strain(self) -> float:
        return float(np.minimum(self._graph.squared_errors(), _MOST_STRAIN).sum())

    def _follow(self, node: int) -> None:
        """Keep the newest keyframe tied to the old passes that it runs along."""
        nudges, beside = self._tie_to_old_passes(node)
        self._misfits = 0 if nudges else self._misfits + 1 if beside else max(self._misfits - 1, 0)
        if any(_exceeds(nudge, _NOTICEABLE) for nudge in nudges):
            self._graph.optimize(2, first_free=node - _LOCAL_WINDOW, trusted=len(nudges))
            self.optimizations += 1

    def _follow_backwards(self) -> None:
        """A loop is often recognized some way along an old pass: tie that stretch too."""
        newest, failures = len(self._graph) - 1, 0
        for node in range(newest - 1, max(self._last_tied, self._unbroken_from - 1), -1):
            if (newest - node) % _RECENT == 0:
                self._graph.optimize(1)
                self._note_certainty(node + 1)
            failures = 0 if self._tie_to_old_passes(node)[0] else failures + 1
            if failures > _RECENT:
                break
        self._graph.optimize(2)
        self._note_certainty(newest)

    def _tie_to_old_passes(self, node: int) -> tuple[list[Pose], bool]:
        """Tie a keyframe to the nearest of each old pass whose place is not in doubt.

        Gives how each tie would move it, and whether it is right beside such a pass.
        """
        graph = self._graph
        pose, old = graph.poses[node], self._old_nodes(node)
        before = int(old[-1]) + 1 if len(old) else 0
        old = old[self._sure[old]]
        distances = np.hypot(*(graph.poses[old, :2] - pose[:2]).T)
        old, distances = old[distances < _FOLLOW_RADIUS], distances[distances < _FOLLOW_RADIUS]
        turns = np.abs((graph.poses[old, 2] - pose[2] + math.pi) % math.tau - math.pi)
        costs, nudges = distances + _METRES_PER_RADIAN * turns, []
        for _ in range(_PASSES_FOLLOWED):
            if not np.isfinite(costs).any():
                break
            nearest = int(old[costs.argmin()])
            costs[np.abs(old - nearest) <= _RECENT] = np.inf
            tie = self.keyframes.tie(nearest, node, pose, before)
            if tie is None:
                continue
            tie, matched = tie
            nudge = between(pose, compose(graph.poses[nearest], tie.step))
            if not _exceeds(nudge, _LARGEST_NUDGE):
                nudges.append(nudge)
                graph.add_edge(*tie, robust=True)
                self._has_new_ties, self._last_tied = True, max(self._last_tied, node)
                if matched > _SAME_VIEW_MATCHED and not _exceeds(
                    tie.step, (_SAME_VIEW_DISTANCE, _SAME_VIEW_TURN)
                ):
                    self._twins.setdefault(node, nearest)
        return nudges, bool((distances < _ON_PASS).any())

    def _optimize_fully(self) -> None:
        """Also merge the settled keyframes that only repeat an older view."""
        graph = self._graph
        graph.optimize(4)
        self.optimizations += 1
        self.full_optimizations += 1
        self._optimized_at, self._has_new_ties = len(graph), False
        hosts: dict[int, int] = {}
        for guest in [n for n in self._twins if n < len(graph) - _PROPOSAL_LIFE]:
            host = int(graph.hosts[self._twins.pop(guest)])
            if host not in hosts:
                hosts[guest] = host
                del self.keyframes.outlines[guest]
        if hosts:
            graph.merge(np.array(list(hosts)), np.array(list(hosts.values())))


def _exceeds(step: Pose, limits: tuple[float, float]) -> bool:
    return math.hypot(step[0], step[1]) > limits[0] or abs(step[2]) > limits[1]
