"""The fine stage: fits the path of the last few sweeps to their paired landmarks."""

from dataclasses import dataclass, field

import numpy as np

from radar_fmt_slam.association import Placed, add_pairs, pair, place
from radar_fmt_slam.echoes import Echoes
from radar_fmt_slam.path import KnotPath
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, twist_of

_LENGTH = 3  # sweeps whose motion may still change
_INFLATIONS = (1.0, 0.2, 0.03, 0.0, 0.0)  # the share of the first uncertainty in each round
_NARROW = 0.1  # with more inflation than this, pairs with older sweeps only cost time
_DAMPING = 1e-2  # keeps the equations solvable while nothing has told the speed


@dataclass(eq=False)
class Observation:
    """A sweep on the path's clock and in its frame."""

    number: int
    time: float
    """Of its stamp."""
    start: float
    end: float
    echoes: Echoes
    placed: Placed = field(init=False)
    centre: Pose = field(init=False)
    """The base half-way through, where the pose is known best."""
    path: KnotPath = field(init=False)
    """As it stood when this sweep had been fitted."""
    fitted: bool = False
    covariance: Array = field(init=False)
    """(3, 3) of its centre seen from the last sweep's, in the base's axes."""
    pairs: list[tuple["Observation", Array]] = field(default_factory=list)

    @property
    def middle(self) -> float:
        """The time of `centre`."""
        return 0.5 * (self.start + self.end)

    def twist_from(self, earlier: "Observation") -> Array:
        """The constant twist that leads from an earlier centre to this one."""
        return twist_of(between(earlier.centre, self.centre), self.middle - earlier.middle)


class FixedLagSmoother:
    """A fixed-lag smoother over `path`."""

    def __init__(self, path: KnotPath) -> None:
        self.path = path
        self.observations: list[Observation] = []

    def add(self, observation: Observation) -> None:
        """Take a sweep that the path already covers, and let the oldest go."""
        self.observations.append(observation)
        if len(self.observations) > _LENGTH:
            oldest = self.observations.pop(0)
            oldest.placed, oldest.pairs = Placed.still(*oldest.placed[:2]), []
            self.path.fix_until(min(oldest.end, self.observations[0].start))
        self.place()

    def place(self) -> None:
        """Bring the observations in line with the path."""
        centres = self.path.at(np.array([observation.middle for observation in self.observations]))
        for observation, centre in zip(self.observations, centres):
            observation.placed = place(observation.echoes.landmarks, observation.time, self.path)
            observation.centre = centre

    def refine(self, references: list[Observation], prior: Array) -> Array:
        """Pair the newest sweep with `references`, and fit. Returns the knots' covariance.

        `prior` (3, 3) is the covariance of its centre as it stands. Gates start as wide as that
        and the motion within the sweep make them, and close round by round.
        """
        newest = self.observations[-1]
        newest.pairs = []
        hessian, _ = self._equations(None, 1.0)
        picker = self.picker(newest.middle)
        inflation = newest.placed.path_covariances(
            self._inverse(hessian + picker.T @ np.linalg.solve(prior, picker))
        )
        for share in _INFLATIONS:
            inflated = newest.placed.inflated(share * inflation)
            partners = references if share < _NARROW else references[-1:]
            newest.pairs = [(other, pair(inflated, other.placed)) for other in partners]
            hessian, gradient = self._equations(inflated, share)
            covariance = self._inverse(hessian)
            self.path.poses = self.path.poses - (covariance @ gradient).reshape(-1, 3)
            self.place()
        return covariance

    def covariance(self) -> Array:
        """Of the knots, as they stand."""
        return self._inverse(self._equations(None, 0.0)[0])

    def picker(self, time: float) -> Array:
        """(3, 3 knots) the derivative of the pose at `time` by the knots."""
        knots = np.arange(len(self.path.times))
        shares = 1.0 - np.abs(knots - np.interp(time, self.path.times, knots))
        return (np.eye(3)[:, None, :] * shares.clip(min=0.0)[:, None]).reshape(3, -1)

    def _equations(self, newest: Placed | None, freedom: float) -> tuple[Array, Array]:
        hessian, gradient = self.path.smoothness(freedom)
        for observation in self.observations:
            placed = (
                newest if newest and observation is self.observations[-1] else observation.placed
            )
            for other, pairs in observation.pairs:
                add_pairs(placed, other.placed, pairs, hessian, gradient)
        return hessian, gradient

    def _inverse(self, hessian: Array) -> Array:
        """The inverse over the free knots, and zero for the fixed."""
        first, inverse = 3 * self.path.fixed, np.zeros_like(hessian)
        free = hessian[first:, first:]
        inverse[first:, first:] = np.linalg.inv(free + _DAMPING * np.eye(len(free)))
        return inverse
