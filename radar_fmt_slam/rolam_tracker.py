"""The coarse stage of `rolam`: the constant twist that lays two distorted sweeps on each other."""

from collections.abc import Iterator

import numpy as np

from radar_fmt_slam.parameters import RolamParameters
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.velocity_votes import Velocity, cast_votes, intersect, ransac
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array

_DRAWS, _BLIND_DRAWS = 600, 10_000  # the wider the gate, the rarer a right vote
_NONE = 1e-4  # m/s


class RolamTracker(Tracker[RolamParameters]):
    """Votes near the predicted twist, and over all twists if that does not convince."""

    def __init__(self, parameters: RolamParameters, reach: float, seed: int) -> None:
        super().__init__(parameters, reach, seed)
        if not parameters.sideways:
            self.path.noise[1], self.any_twist[1, 1] = _NONE, _NONE**2

    def propose(self, new: Observation) -> Iterator[Array]:
        interval = new.middle - self.references[-1].middle
        predicted = new.twist_from(self.references[-1])
        near = np.diag((2 * self.path.noise) ** 2 * interval)
        for blind in (False, True) if self.sure else (True,):
            if not blind:
                velocity = self._vote(new, Velocity(predicted, near), _DRAWS)
            elif velocity := self._vote(new, Velocity(predicted, self.any_twist), _BLIND_DRAWS):
                # The gate, and the model's scale factor, were those of a poor guess.
                velocity = self._vote(new, Velocity(velocity.twist, near), _DRAWS)
            if velocity:
                self.steer(new, velocity.twist)
                yield velocity.covariance * interval**2
        if self.parameters.refine:
            yield near * interval**2

    def _vote(self, new: Observation, belief: Velocity, draws: int) -> Velocity | None:
        old = self.references[-1]
        interval = new.time - old.time
        before, after = (s.echoes.landmarks.strongest(self.parameters.voters) for s in (old, new))
        wander = np.diag((self.parameters.wander * self.path.noise) ** 2 * interval)
        votes = cast_votes(before, after, interval, belief, wander)
        twist = ransac(votes, belief, draws, self.rng)
        return None if twist is None else intersect(votes, twist, self.any_twist)
