"""Decides when to search for a loop, when to believe one, and when to optimize."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.loops.following import SURE, PassFollower
from sweep_core.loops.keyframes import Keyframes, Tie
from sweep_core.loops.revisits import find_revisit, position_deviations, within_reach
from sweep_core.surfaces import invert_symmetric

# All counts are in keyframes.
_SURVEY_EVERY, _SURVEY_EVERY_NEAR_OLD_GROUND = 4, 2
_OPTIMIZE_EVERY = 150
_PROPOSAL_LIFE = 40
# Where the graph is sure of an old pass and scans keep failing to fit it, tracking has slipped.
_MISFITS_BEFORE_DOUBT, _DOUBT, _MOST_DOUBT = 6, np.diag([0.6, 0.6, 0.05]) ** 2, 4.0
_ALIKE = 2.5  # the ratio within which uncertainties count as alike
_MOST_STRAIN = 25.0  # squared, weighted error that a loop may add to the graph


class LoopCloser:
    """Grows and corrects the graph of `keyframes`."""

    def __init__(self, keyframes: Keyframes) -> None:
        self.keyframes = keyframes
        self.loops = 0
        """How many were closed by search."""
        self._graph = keyframes.graph
        self._follower = PassFollower(keyframes)
        self._proposals: list[Tie] = []
        self._survey_every = _SURVEY_EVERY
        self._optimized_at = self._searches = 0

    def add(self, parent: int | None, step: Pose, covariance: Array, outline: Array) -> None:
        """Add a keyframe at `step` from the node `parent`, with `covariance` in its own frame."""
        graph = self._graph
        node = graph.add_node(step if parent is None else compose(graph.poses[parent], step))
        self.keyframes.outlines[node] = outline
        if parent is None:
            return
        graph.add_edge(parent, node, step, invert_symmetric(covariance))
        is_break = parent != node - 1 or covariance[2, 2] > SURE[1] ** 2
        if is_break:
            self.keyframes.unbroken_from = node
        if is_break or node % self._survey_every == 0:
            self._survey(leniency=0)
        self._follower.follow(node)
        if self._has_new_ties and node - self._optimized_at >= _OPTIMIZE_EVERY:
            self._optimize()

    def finish(self) -> None:
        """Take a last look for a loop, as runs often end just where they began, and optimize."""
        if len(self._graph) > 1:
            self._survey(leniency=1)
        if self._has_new_ties:
            self._optimize()

    @property
    def _has_new_ties(self) -> bool:
        return self._follower.last_tied >= self._optimized_at

    @property
    def _doubt(self) -> float:
        """0 while the graph's uncertainty can be believed; from 1 up, how far it cannot."""
        doubt = self._follower.misfits / _MISFITS_BEFORE_DOUBT
        return min(doubt, _MOST_DOUBT) if doubt >= 1 else 0.0

    def _survey(self, leniency: int) -> None:
        """Search among the old nodes that the robot may be at, but is not sure of."""
        graph, follower, newest = self._graph, self._follower, len(self._graph) - 1
        covariances, old = follower.look_from(newest), follower.old_nodes(newest)
        if self._doubt:
            covariances[follower.sure] += self._doubt * _DOUBT
        else:
            old = old[~follower.sure[old]]
        candidates = old[within_reach(graph.poses[old], covariances[old], graph.poses[newest])]
        self._survey_every = _SURVEY_EVERY_NEAR_OLD_GROUND if len(candidates) else _SURVEY_EVERY
        if not len(candidates):
            return
        # Passes known to very different degrees may not agree with each other: take them in turn.
        self._searches += 1
        spread = position_deviations(covariances[candidates])
        alike = (
            spread > spread.max() / _ALIKE if self._searches % 2 else spread < spread.min() * _ALIKE
        )
        tie = find_revisit(self.keyframes, candidates[alike], covariances)
        if tie is not None and (ties := self._agreed_with(tie, leniency)) and self._close(ties):
            self.loops += 1
            follower.follow_backwards()

    def _agreed_with(self, tie: Tie, leniency: int) -> list[Tie]:
        """The ties to close a loop with, once enough agree: the more, the farther it pulls."""
        poses = self._graph.poses
        recent = [p for p in self._proposals if tie.new - _PROPOSAL_LIFE < p.new < tie.new]
        self._proposals = [*recent, tie]
        found = compose(poses[tie.old], tie.step)
        agreeing = [proposal for proposal in self._proposals if self._agrees(proposal, found)]
        distance = math.hypot(*(found - poses[tie.new])[:2])
        needed = 2 + (distance > 1.0) + (distance > 5.0) + bool(self._doubt) - leniency
        if len(agreeing) < needed or 2 * len(agreeing) <= len(self._proposals):
            return []
        self._proposals = []
        return agreeing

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
        poses, before = graph.poses.copy(), self._strains()
        for tie in ties:
            graph.add_edge(tie.old, tie.new, tie.step, tie.information, robust=True)
        graph.optimize(trusted=len(ties))
        after = self._strains()
        allowed = _MOST_STRAIN * (1 + self._doubt) + 3 * len(ties)
        if after.sum() - before.sum() < allowed and np.median(after[-len(ties) :]) < _MOST_STRAIN:
            return True
        graph.drop_last_edges(len(ties))
        graph.poses[:] = poses
        return False

    def _strains(self) -> Array:
        return np.minimum(self._graph.squared_errors(), _MOST_STRAIN)

    def _optimize(self) -> None:
        self._graph.optimize(4)
        self._optimized_at = len(self._graph)
        self._follower.merge_twins(before=len(self._graph) - _PROPOSAL_LIFE)
        self._proposals = [p for p in self._proposals if p.old in self.keyframes.outlines]
