"""Weighs the places in the map that the last few metres of travel could have been."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.localization.beam_model import UNKNOWN_COST
from sweep_core.localization.belief import Belief
from sweep_core.localization.fixed_map import Floor
from sweep_core.localization.query import Trail

_CANDIDATES, _NEAR_CANDIDATES = 24, 5
_COARSE = np.diag([0.3, 0.3, 0.1]) ** 2  # of a peak of the correlation
_BENDING = np.diag([0.04, 0.04, 0.015]) ** 2  # of the trail, for each metre
_SAME_PLACE, _SAME_HEADING = 0.25, 0.1
_FEWEST_PIECES = 30
_SETTLED = 2.0  # metres of trail, below which it is little more than one view
# One place beats another by a lead in cost: so much, plus a share of its own cost.
_LOCAL_LEAD, _GLOBAL_LEAD, _LEAD_IN_ONE_VIEW = (6.0, 0.25), (8.0, 0.45), (10.0, 0.75)
_WIDEST_REACH = 3.0


class Place(NamedTuple):
    """Where a trail may end, and what the map says of its pieces then."""

    belief: Belief
    costs: Array
    explained: float
    through: float

    @property
    def cost(self) -> float:
        """The sum over all pieces."""
        return float(self.costs.sum())

    @property
    def plausible(self) -> bool:
        """Whether it fits as well as a changed building should."""
        return self.explained >= 0.55 and self.through <= 0.2

    def beats(self, rival: "Place", lead: tuple[float, float] = _LOCAL_LEAD) -> bool:
        """Pieces that neither explains, such as people, count for little."""
        gains = rival.costs - self.costs
        won, lost = gains[gains > 0].sum(), -gains[gains < 0].sum()
        return bool(won - 2 * lost > lead[0] + lead[1] * self.cost)

    def displaces(self, held: "Place") -> bool:
        """A robot may drive off the map, so unknown space is no evidence against a held pose."""
        excused = np.where(held.costs == UNKNOWN_COST, self.costs, held.costs)
        return self.beats(held._replace(costs=excused))


def is_same_place(a: Pose, b: Pose) -> bool:
    """Whether two poses differ by no more than tracking makes good."""
    x, y, turn = between(a, b).tolist()
    return math.hypot(x, y) < _SAME_PLACE and abs(turn) < _SAME_HEADING


def search_anywhere(floor: Floor, trail: Trail, held: Belief, defended: bool) -> Belief | None:
    """The one place in the whole map that fits, if no other comes close.

    If `held` is `defended`, it is a rival like the others.
    """
    if len(trail.cloud) < _FEWEST_PIECES:
        return None
    places = _places_anywhere(floor, trail, held.depth)
    present = _weigh(floor, trail, held) if defended else None
    places += [present] if present else []
    best = min(places, key=lambda place: place.cost, default=None)
    if best is None or not best.plausible:
        return None
    expected = defended and is_same_place(best.belief.pose, held.pose)
    if present and not expected and not best.displaces(present):
        return None
    lead = (
        _LOCAL_LEAD if expected else _GLOBAL_LEAD if trail.length > _SETTLED else _LEAD_IN_ONE_VIEW
    )
    rivals = [place for place in places if not is_same_place(place.belief.pose, best.belief.pose)]
    return best.belief if all(best.beats(rival, lead) for rival in rivals) else None


def search_near(floor: Floor, trail: Trail, held: Belief) -> Belief | None:
    """A place within the uncertainty of `held` that beats it; of equals, the nearest."""
    reach = min(3 * held.deviation + 0.5, _WIDEST_REACH)
    turn = min(3 * math.sqrt(held.covariance[2, 2]) + 0.1, math.pi)
    peaks = floor.correlator.peaks_near(
        trail.cloud[:, :2], _NEAR_CANDIDATES, held.pose, reach, turn
    )
    present, wide = _weigh(floor, trail, held), held.covariance + _COARSE
    places = [_weigh(floor, trail, Belief(peak, wide, held.depth)) for peak in peaks]
    better = [place for place in places if place.plausible and place.beats(present)]
    unbeaten = [place.belief for place in better if not any(b.beats(place) for b in better)]
    return min(unbeaten, key=lambda belief: math.dist(belief.pose[:2], held.pose[:2]), default=None)


def best_guess(floor: Floor, trail: Trail, depth: float) -> Belief | None:
    """The place that fits best, whatever its rivals; none if it fits badly."""
    best = min(_places_anywhere(floor, trail, depth), key=lambda place: place.cost, default=None)
    return best.belief if best and best.plausible else None


def _places_anywhere(floor: Floor, trail: Trail, depth: float) -> list[Place]:
    peaks = floor.correlator.peaks(trail.cloud[:, :2], _CANDIDATES)
    return [_weigh(floor, trail, Belief(peak, _COARSE, depth)) for peak in peaks]


def _weigh(floor: Floor, trail: Trail, start: Belief) -> Place:
    """Fit the trail as one shape, then let it bend a little at each view."""
    end = start.aligned(floor, trail.cloud)
    belief, last, fits = end, trail.views[0], []
    for view, pieces in zip(trail.views, trail.pieces):
        if view is not last:
            bending = _BENDING * (last.travel - view.travel + 0.1)
            belief = belief.moved(between(last.pose, view.pose), bending)
            belief, last = belief.aligned(floor, view.cloud[::2]), view
        fits.append(floor.judge(belief.pose, view.sensor, pieces))
    shares = np.array([len(fit.costs) for fit in fits]) / max(len(trail.cloud), 1)
    explained, through = shares @ [(fit.explained, fit.through) for fit in fits]
    return Place(end, np.concatenate([fit.costs for fit in fits]), explained, through)
