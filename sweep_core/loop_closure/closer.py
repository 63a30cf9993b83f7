"""Decides when to search for a loop, when to believe one, and when to optimize."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import invert_symmetric, position_deviations
from sweep_core.geometry import between, compose
from sweep_core.loop_closure.detection import detect_loop, window_round, within_reach
from sweep_core.loop_closure.keyframes import RECENT, Keyframes
from sweep_core.loop_closure.local_loops import SURE, LocalLoops
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.loop_closure.verification import add_verified

# All counts are in keyframes.
_DETECT_EVERY, _DETECT_EVERY_NEAR_OLD_GROUND = 4, 2
_USUAL_WINDOW, _RAREST = 400.0, 4  # m²·rad; larger ones are searched up to so many times less often
_OPTIMIZE_EVERY = 150
_PROPOSAL_LIFE = 40
# Where the graph is sure of an old pass and scans keep failing to fit it, tracking has slipped.
_FAILURES_BEFORE_INFLATING, _INFLATION, _MOST_INFLATION = 6, np.diag([0.6, 0.6, 0.05]) ** 2, 4.0
_ALIKE = 2.5  # the ratio within which uncertainties count as alike


class LoopCloser:
    """Grows and corrects the graph of `keyframes`."""

    def __init__(self, keyframes: Keyframes) -> None:
        self.keyframes = keyframes
        self.loops = 0
        """How many were closed by search."""
        self._graph = keyframes.graph
        self._local_loops = LocalLoops(keyframes)
        self._proposals: list[Constraint] = []
        self._detect_every = _DETECT_EVERY
        self._optimized_at = self._searches = 0

    def add(
        self, parent: int | None, step: Pose, covariance: Array, cloud: Array, closes: bool = True
    ) -> None:
        """Add a keyframe at `step` from the node `parent`, with `covariance` in its own frame."""
        graph = self._graph
        node = graph.add_node(step if parent is None else compose(graph.poses[parent], step))
        self.keyframes.clouds[node] = cloud
        if parent is None:
            return
        graph.add_edge(parent, node, step, invert_symmetric(covariance))
        if not closes:
            return
        is_break = parent != node - 1 or covariance[2, 2] > SURE[1] ** 2
        if is_break:
            self.keyframes.unbroken_from = node
        if is_break or node % self._detect_every == 0:
            self._detect(leniency=0)
        self._local_loops.close(node)
        if self._has_new_constraints and node - self._optimized_at >= _OPTIMIZE_EVERY:
            self._optimize()

    def finish(self) -> None:
        """Take a last look for a loop, as runs often end just where they began, and optimize."""
        if len(self._graph) > max(self.keyframes.unbroken_from, 1):
            self._detect(leniency=1)
        if self._has_new_constraints:
            self._optimize()

    @property
    def is_on_old_ground(self) -> bool:
        """Whether one of the last two keyframes is constrained to an earlier pass."""
        return self._local_loops.last_constrained >= max(len(self._graph) - 2, 0)

    @property
    def _has_new_constraints(self) -> bool:
        return self._local_loops.last_constrained >= self._optimized_at

    @property
    def _inflation(self) -> float:
        """0 while the graph's uncertainty can be believed; from 1 up, how far it cannot."""
        inflation = self._local_loops.failures / _FAILURES_BEFORE_INFLATING
        return min(inflation, _MOST_INFLATION) if inflation >= 1 else 0.0

    def _detect(self, leniency: int) -> None:
        """Search among the old nodes that the robot may be at, but is not sure of."""
        graph, local_loops, newest = self._graph, self._local_loops, len(self._graph) - 1
        covariances, old = local_loops.look_from(newest), local_loops.old_nodes(newest)
        if self._inflation:
            covariances += self._inflation * _INFLATION
        else:
            old = old[~local_loops.sure[old]]
        candidates = old[within_reach(graph.poses[old], covariances[old], graph.poses[newest])]
        self._detect_every = _DETECT_EVERY_NEAR_OLD_GROUND if len(candidates) else _DETECT_EVERY
        if not len(candidates):
            return
        # Passes known to very different degrees may not agree with each other: take them in turn.
        self._searches += 1
        deviation = position_deviations(covariances[candidates])
        alike = (
            deviation > deviation.max() / _ALIKE
            if self._searches % 2
            else deviation < deviation.min() * _ALIKE
        )
        constraint = detect_loop(self.keyframes, candidates[alike], covariances)
        if constraint is None and not any(p.new > newest - RECENT for p in self._proposals):
            reach, turn = window_round(covariances[candidates[alike]])
            self._detect_every *= min(math.ceil(reach**2 * turn / _USUAL_WINDOW), _RAREST)
        if (
            constraint is not None
            and (constraints := self._agreed_with(constraint, leniency))
            and self._close(constraints)
        ):
            self.loops += 1
            local_loops.close_backwards()

    def _agreed_with(self, constraint: Constraint, leniency: int) -> list[Constraint]:
        """The constraints that close a loop, once enough agree: the more, the longer the jump."""
        poses = self._graph.poses
        recent = [
            p for p in self._proposals if constraint.new - _PROPOSAL_LIFE < p.new < constraint.new
        ]
        self._proposals = [*recent, constraint]
        found = compose(poses[constraint.old], constraint.step)
        agreeing = [proposal for proposal in self._proposals if self._agrees(proposal, found)]
        distance = math.hypot(*(found - poses[constraint.new])[:2])
        needed = 2 + (distance > 1.0) + (distance > 5.0) + bool(self._inflation) - leniency
        if len(agreeing) < needed or 2 * len(agreeing) <= len(self._proposals):
            return []
        self._proposals = []
        return agreeing

    def _agrees(self, constraint: Constraint, newest_pose: Pose) -> bool:
        poses = self._graph.poses
        since = between(poses[constraint.new], poses[-1])
        x, y, turn = between(
            compose(compose(poses[constraint.old], constraint.step), since), newest_pose
        )
        return math.hypot(x, y) < 0.25 + 0.03 * math.hypot(*since[:2]) and abs(turn) < 0.05

    def _close(self, constraints: list[Constraint]) -> bool:
        if self._has_new_constraints:
            self._graph.optimize(3)
        return add_verified(self._graph, constraints, self._inflation)

    def _optimize(self) -> None:
        self._graph.optimize(4)
        self._optimized_at = len(self._graph)
        self._local_loops.merge_duplicates(before=len(self._graph) - _PROPOSAL_LIFE)
        self._proposals = [p for p in self._proposals if p.old in self.keyframes.clouds]
