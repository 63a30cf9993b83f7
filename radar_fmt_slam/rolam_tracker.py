"""The coarse stage of `rolam`: the constant twist that lays two distorted sweeps on each other."""

from collections.abc import Iterator

import numpy as np

from radar_fmt_slam.parameters import RolamParameters
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.velocity_votes import Velocity, cast_votes, elect, intersect
from radar_fmt_slam.window import Sighting
from sweep_core.arrays import Array

_WANDER = 0.3  # of the twist's change from sweep to sweep, which a constant twist cannot follow


class RolamTracker(Tracker[RolamParameters]):
    """Votes near the predicted twist, and over all twists if that does not convince."""

    def propose(self, new: Sighting) -> Iterator[Array]:
        interval = new.middle - self.references[-1].middle
        predicted = new.twist_from(self.references[-1])
        near = np.diag((2 * self.path.noise) ** 2 * interval)
        for doubt in (near, self.any_twist) if self.sure else (self.any_twist,):
            velocity = self._vote(new, Velocity(predicted, doubt))
            if velocity and doubt is not near:
                # The gate, and the model's scale factor, were those of a poor guess.
                velocity = self._vote(new, Velocity(velocity.twist, near))
            if velocity:
                self.steer(new, velocity.twist)
                yield velocity.covariance * interval**2
        if self.parameters.refine:
            yield near * interval**2

    def _vote(self, new: Sighting, belief: Velocity) -> Velocity | None:
        old = self.references[-1]
        interval = new.time - old.time
        before, after = (s.echoes.landmarks.strongest(self.parameters.voters) for s in (old, new))
        wander = np.diag((_WANDER * self.path.noise) ** 2 * interval)
        votes = cast_votes(before, after, interval, belief, wander)
        twist = elect(votes, belief, self.rng)
        return None if twist is None else intersect(votes, twist, self.any_twist)
