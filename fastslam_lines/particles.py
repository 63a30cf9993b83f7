"""The particle set: poses, weights, odometry biases and maps, each one array."""

import math

import numpy as np

from fastslam_lines.ancestry import Ancestry
from fastslam_lines.importance import log_weight
from fastslam_lines.landmarks import MARKER, WALL, Observations, Rules
from fastslam_lines.markers import update_markers
from fastslam_lines.proposal import fit_lines, fit_markers
from fastslam_lines.residuals import draw
from fastslam_lines.wall_map import drop_unseen, update_walls, walls_near
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import between_each, compose, compose_each, wrap_angle

# Successive scans err alike, so their likelihoods are not independent. Taken in full they would
# leave one lineage long before a loop can choose among several.
_TEMPERING = 0.3
# Where nothing tells particles apart, as along a bare corridor, the best is a random one and all
# its noise is error. So draws are narrowed.
_DRAW = 0.7


class Particles:
    """Row i of every array belongs to particle i."""

    def __init__(self, count: int, bias: Array, rng: np.random.Generator) -> None:
        self.poses = np.zeros((count, 3))
        """As drawn, in the filter's frame."""
        self.means = np.zeros((count, 3))
        """What they were drawn about: free of the last draw's noise, so these are reported."""
        self.biases = np.tile(bias, (count, 1))
        self.log_weights = np.zeros(count)
        self.scores = np.zeros(count)
        """The log likelihood of each whole lineage, which resampling does not reset."""
        self.walls = np.zeros((count, 0), WALL)
        self.wall_counts = np.zeros(count, dtype=np.int64)
        self.markers = np.zeros((count, 0), MARKER)
        self.ancestry = Ancestry(count)
        self.resamplings = 0
        self._parents = np.arange(count)
        self._rng = rng

    @property
    def best(self) -> int:
        """The particle whose lineage has explained the most."""
        return int(self.scores.argmax())

    @property
    def weights(self) -> Array:
        """(n,) summing to one."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def mean(self) -> Pose:
        """The weighted mean pose."""
        best = self.means[self.best : self.best + 1]
        return compose(best[0], self.weights @ between_each(best, self.means))

    def covariance(self, about: Pose) -> Array:
        """The weighted covariance (3, 3) of the poses."""
        offsets = self.poses - about
        offsets[:, 2] = wrap_angle(offsets[:, 2].copy())
        return offsets.T * self.weights @ offsets

    def best_landmarks(self) -> tuple[Array, Array]:
        """The best particle's confirmed walls, and its markers in their columns."""
        walls = self.walls[self.best, : self.wall_counts[self.best]]
        return walls[walls["confirmed"] > 0], self.markers[self.best]

    def marginalize(self, unseen_since: float) -> None:
        """Drop from every map the landmarks last seen before that reading of the odometer."""
        self.markers["confirmed"][self.markers["seen"] < unseen_since] = 0.0
        drop_unseen(self.walls, self.wall_counts, unseen_since)

    def adopt(self, walls: Array, markers: Array) -> None:
        """Give every particle the same map."""
        count = len(self.poses)
        self.walls, self.markers = np.tile(walls, (count, 1)), np.tile(markers, (count, 1))
        self.wall_counts[:] = len(walls)

    def advance(
        self, steps: Array, covariance: Array, observations: Observations, rules: Rules
    ) -> Array:
        """Move by about `steps` (n, 3), weigh and map. Returns the steps that were drawn."""
        count, before = len(self.poses), self.poses
        self._make_room(observations)
        self.poses = compose_each(before, steps)
        likelihoods = _advance(
            self.poses,
            self.means,
            (before, covariance),
            (self.walls, self.wall_counts, self.markers),
            observations,
            rules,
            self._rng.standard_normal((count, 3)) * (_DRAW if rules.measured_proposal else 1.0),
        )
        self.weigh(likelihoods * (_TEMPERING if rules.measured_proposal else 1.0))
        self.ancestry.add(self._parents, self.means)
        self._parents = np.arange(count)
        return between_each(before, self.poses)

    def weigh(self, log_likelihoods: Array) -> None:
        """Multiply the weights."""
        self.log_weights += log_likelihoods
        self.scores += log_likelihoods

    def resample(self, below: float) -> None:
        """Resample if the effective share of particles is under `below`."""
        pruned = self.ancestry.is_full
        if pruned:
            self.log_weights[~self.ancestry.prune(self.best)] = -math.inf
        weights = self.weights
        if not pruned and 1.0 / (weights @ weights) >= below * len(weights):
            return
        self._parents = parents = low_variance_parents(weights, self._rng.random())
        replaced = np.flatnonzero(parents != np.arange(len(parents)))
        # Copied as plain numbers, which NumPy does many times faster than records.
        walls: Array = self.walls.view(np.float64)
        walls = walls[:, : self.wall_counts.max() * WALL.itemsize // walls.itemsize]
        plain = (self.poses, self.means, self.biases, self.scores, self.wall_counts)
        for array in (*plain, walls, self.markers.view(np.float64)):
            array[replaced] = array[parents[replaced]]
        self.log_weights[:] = 0.0
        self.resamplings += 1

    def _make_room(self, observations: Observations) -> None:
        self.walls = _widened(self.walls, int(self.wall_counts.max()) + len(observations.lines))
        self.make_room_for_markers(observations.columns.max(initial=-1) + 1)

    def make_room_for_markers(self, count: int) -> None:
        """Have so many columns of them, at least."""
        self.markers = _widened(self.markers, count)


def low_variance_parents(weights: Array, chance: float) -> Array:
    """The parent (n,) of each new particle. Survivors keep their rows, so few maps are copied."""
    count = len(weights)
    drawn = np.searchsorted(np.cumsum(weights), (chance + np.arange(count)) / count, side="right")
    children = np.bincount(np.minimum(drawn, np.flatnonzero(weights)[-1]), minlength=count)
    parents = np.arange(count)
    parents[children == 0] = np.repeat(parents, np.maximum(children - 1, 0))
    return parents


def _widened(maps: Array, needed: int) -> Array:
    if needed <= maps.shape[1]:
        return maps
    wider = np.zeros((len(maps), needed + needed // 2), maps.dtype)
    wider[:, : maps.shape[1]] = maps
    return wider


@kernel
def _advance(
    poses: Array,
    means: Array,
    motion: tuple[Array, Array],
    maps: tuple[Array, Array, Array],
    observations: Observations,
    rules: Rules,
    noise: Array,
) -> Array:
    """One FastSLAM update of every particle, from its predicted pose. Gives log likelihoods.

    `motion` has the poses before, and the covariance of the step from there.
    """
    all_walls, counts, all_markers = maps
    likelihoods, lines = np.zeros(len(poses)), observations.lines
    for i in range(len(poses)):
        pose, markers = poses[i], all_markers[i]
        covariance = rotate_covariance(motion[0][i, 2], motion[1])
        walls = all_walls[i][: counts[i]]
        nearby = walls_near(walls, lines, pose, rules.segments)
        if rules.measured_proposal:
            likelihoods[i] = fit_markers(pose, covariance, markers, observations)
            likelihoods[i] += fit_lines(pose, covariance, walls, nearby, lines, rules.segments)
        else:
            draw(pose, covariance, noise[i])
            likelihoods[i] = log_weight(pose, walls, nearby, markers, observations, rules.segments)
        means[i, 0], means[i, 1], means[i, 2] = pose[0], pose[1], wrap_angle(pose[2])
        if rules.measured_proposal:
            draw(pose, covariance, noise[i])

        if rules.mapping:
            counts[i] = update_walls(all_walls[i], counts[i], nearby, observations, pose, rules)
            update_markers(markers, observations, pose, rules)
    return likelihoods
