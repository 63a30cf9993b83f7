"""Weighs the places in the map that the last few metres of travel could have been."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.localization.beam_model import UNKNOWN_COST
from sweep_core.localization.belief import Belief
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.query import Query
from sweep_core.registration.correlative import Window

_CANDIDATES, _NEAR_CANDIDATES = 24, 5
_COARSE = np.diag([0.3, 0.3, 0.1]) ** 2  # of a peak of the correlation
_DEFORMATION = np.diag([0.04, 0.04, 0.015]) ** 2  # of the query, for each metre
_SAME_PLACE, _SAME_HEADING = 0.25, 0.1
_FEWEST_PIECES = 30
_SETTLED = 2.0  # metres of query, below which it is little more than one view
# One place beats another by a lead in cost: so much, plus a share of its own cost.
_LOCAL_LEAD, _GLOBAL_LEAD, _LEAD_IN_ONE_VIEW = (6.0, 0.25), (8.0, 0.45), (10.0, 0.75)
_WIDEST_REACH = 3.0
_RIM_COST = 0.02  # score lost at the rim of a window, so that ties go to its middle
_HINT_REACH, _HINT_TURN = 1.5, 0.8  # metres and radians by which a click in RViz may miss


class Candidate(NamedTuple):
    """Where a query may end, and what the map says of its pieces then."""

    belief: Belief
    costs: Array
    explained: float
    through: float
    is_held: bool = False
    """Whether it is where the robot was already thought to be."""

    @property
    def cost(self) -> float:
        """The sum over all pieces."""
        return float(self.costs.sum())

    @property
    def plausible(self) -> bool:
        """Whether it fits as well as a changed building should."""
        return self.explained >= 0.55 and self.through <= 0.2

    def beats(self, rival: "Candidate", lead: tuple[float, float] = _LOCAL_LEAD) -> bool:
        """Pieces that neither explains, such as people, count for little."""
        gains = rival.costs - self.costs
        won, lost = gains[gains > 0].sum(), -gains[gains < 0].sum()
        return bool(won - 2 * lost > lead[0] + lead[1] * self.cost)

    def displaces(self, held: "Candidate") -> bool:
        """A robot may drive off the map, so unknown space is no evidence against a held pose."""
        excused = np.where(held.costs == UNKNOWN_COST, self.costs, held.costs)
        return self.beats(held._replace(costs=excused))


def is_same_place(a: Pose, b: Pose) -> bool:
    """Whether two poses differ by no more than tracking makes good."""
    x, y, turn = between(a, b).tolist()
    return math.hypot(x, y) < _SAME_PLACE and abs(turn) < _SAME_HEADING


def search_anywhere(
    fixed_map: FixedMap, query: Query, held: Belief, defended: bool
) -> Belief | None:
    """The one place in the whole map that fits, if no other comes close.

    If `held` is `defended`, it is a rival like the others.
    """
    if len(query.cloud) < _FEWEST_PIECES:
        return None
    places = _places_anywhere(fixed_map, query, held.depth)
    present = _weigh(fixed_map, query, held) if defended else None
    places += [present] if present else []
    if (best := _best(places)) is None:
        return None
    expected = defended and is_same_place(best.belief.pose, held.pose)
    if present and not expected and not best.displaces(present):
        return None
    lead = _LOCAL_LEAD if expected else _lead_for(query)
    return best.belief if all(best.beats(r, lead) for r in _rivals(best, places)) else None


def search_unique(
    fixed_map: FixedMap, query: Query, depth: float, window: Window | None
) -> Belief | None:
    """As `search_anywhere`, for a robot that may be off the map.

    Unknown space is then no evidence against a place: the map must speak against every other.
    """
    if len(query.cloud) < _FEWEST_PIECES:
        return None
    places = _places_anywhere(fixed_map, query, depth, window)
    if (best := _best(places)) is None:
        return None
    rivals, lead = _rivals(best, places), _lead_for(query)
    return best.belief if all(best.beats(r, lead) and best.displaces(r) for r in rivals) else None


def plausible_places(fixed_map: FixedMap, query: Query, depth: float) -> list[Belief]:
    """All that fit, best first."""
    places = sorted(_places_anywhere(fixed_map, query, depth), key=lambda place: place.cost)
    return [place.belief for place in places if place.plausible]


def search_near(fixed_map: FixedMap, query: Query, held: Belief) -> Belief | None:
    """A place within the uncertainty of `held` that beats it; of equals, the nearest."""
    reach = min(3 * held.deviation + 0.5, _WIDEST_REACH)
    turn = min(3 * math.sqrt(held.covariance[2, 2]) + 0.1, math.pi)
    window = Window(held.pose, reach, turn, _RIM_COST / reach)
    peaks = fixed_map.peaks(query.cloud[:, :2], _NEAR_CANDIDATES, window)
    present, wide = _weigh(fixed_map, query, held), held.covariance + _COARSE
    places = [_weigh(fixed_map, query, Belief(peak, wide, held.depth)) for peak in peaks]
    better = [place for place in places if place.plausible and place.beats(present)]
    unbeaten = [place.belief for place in better if not any(b.beats(place) for b in better)]
    return min(unbeaten, key=lambda belief: math.dist(belief.pose[:2], held.pose[:2]), default=None)


def search_at_hint(
    fixed_map: FixedMap, query: Query, hint: Pose, held: Pose | None, defended: bool
) -> Candidate | None:
    """The place near a user's `hint` that fits, unless one elsewhere beats it.

    So the hint decides between look-alikes. If the pose `held` is `defended`, it must be beaten.
    """
    if len(query.cloud) < _FEWEST_PIECES:
        return None
    depth = 0.25 * fixed_map.grid.resolution
    window = Window(hint, _HINT_REACH, _HINT_TURN, _RIM_COST / _HINT_REACH)
    near = [place for place in _places_anywhere(fixed_map, query, depth, window) if place.plausible]
    unbeaten = [place for place in near if not any(other.beats(place) for other in near)]
    if not unbeaten:
        return None
    best = min(unbeaten, key=lambda place: math.hypot(*between(hint, place.belief.pose)))
    if held is not None:
        present = _weigh(fixed_map, query, Belief(held, _COARSE, depth))
        if any(is_same_place(place.belief.pose, present.belief.pose) for place in unbeaten):
            return present._replace(is_held=True)
        if defended and not best.displaces(present):
            return None
    rivals = _rivals(best, _places_anywhere(fixed_map, query, depth))
    return None if any(rival.beats(best) for rival in rivals) else best


def best_guess(fixed_map: FixedMap, query: Query, depth: float) -> Belief | None:
    """The place that fits best, whatever its rivals; none if it fits badly."""
    best = _best(_places_anywhere(fixed_map, query, depth))
    return best.belief if best else None


def _best(places: list[Candidate]) -> Candidate | None:
    best = min(places, key=lambda place: place.cost, default=None)
    return best if best and best.plausible else None


def _rivals(best: Candidate, places: list[Candidate]) -> list[Candidate]:
    return [place for place in places if not is_same_place(place.belief.pose, best.belief.pose)]


def _lead_for(query: Query) -> tuple[float, float]:
    return _GLOBAL_LEAD if query.length > _SETTLED else _LEAD_IN_ONE_VIEW


def _places_anywhere(
    fixed_map: FixedMap, query: Query, depth: float, window: Window | None = None
) -> list[Candidate]:
    peaks = fixed_map.peaks(query.cloud[:, :2], _CANDIDATES, window)
    return [_weigh(fixed_map, query, Belief(peak, _COARSE, depth)) for peak in peaks]


def _weigh(fixed_map: FixedMap, query: Query, start: Belief) -> Candidate:
    """Fit the query as one shape, then let it bend a little at each view."""
    end = start.registered(fixed_map, query.cloud)
    belief, last, fits = end, query.views[0], []
    for view, pieces in zip(query.views, query.pieces):
        if view is not last:
            deformation = _DEFORMATION * (last.travel - view.travel + 0.1)
            belief = belief.moved(between(last.pose, view.pose), deformation)
            belief, last = belief.registered(fixed_map, view.cloud[::2]), view
        fits.append(fixed_map.judge(belief.pose, view.sensor, pieces))
    shares = np.array([len(fit.costs) for fit in fits]) / max(len(query.cloud), 1)
    explained, through = shares @ [(fit.explained, fit.through) for fit in fits]
    return Candidate(end, np.concatenate([fit.costs for fit in fits]), explained, through)
