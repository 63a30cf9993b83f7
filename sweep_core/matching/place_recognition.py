"""The one rule by which a place in a map is accepted, whatever the sensor and the occasion.

1. A matcher gives hypotheses: near the expected pose, if there is one, and anywhere.
2. The best must clearly beat the second best, unless what is expected decides between them.
3. Geometric verification: laid there, the whole submap must be borne out and hardly refuted.
4. Where the robot may be off the map, the submap must pass that test nowhere else.
"""

import math
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import position_deviations
from sweep_core.geometry import between, between_each, compose, inverse
from sweep_core.matching.matcher import UNKNOWN_COST, Hypothesis, KeyframeSet, Matcher, Overlap
from sweep_core.registration.correlative import Window

# One hypothesis beats another by a margin in cost: so much, plus a share of its own cost.
_MARGIN, _MARGIN_UNEXPECTED, _MARGIN_IN_ONE_VIEW = (6.0, 0.25), (8.0, 0.45), (10.0, 0.75)
_WIDEST_WINDOW = 3.0  # metres round an expected pose
_RIM_COST = 0.02  # score lost at the rim of that window, so that ties go to its middle
# The conflict that is allowed for each unit of support, as things move: with no constraint, more
# for each, and at most; and in a map that the robot is known to be on, which may be months old.
_CHANGE, _CHANGE_PER_CONSTRAINT, _MOST_CHANGE, _CHANGE_WITH_AGE = 0.05, 0.01, 0.15, 0.5
_LEAST_SUPPORT_IF_EXPECTED = 0.4
_SECOND_BEST_SUPPORT = 0.25  # of the best's, from which another overlap makes it ambiguous
_NODES_TRIED, _PLACES_TRIED = 6, 5  # for such an overlap
_EARLIER = np.diag([0.1, 0.1, 0.05]) ** 2  # of a hypothesis that is carried on to the next search
_APART = 1.0  # metres or radians


class Trust(IntEnum):
    """How far an expected pose is believed."""

    REMEMBERED = 0
    """The map must speak against it for another place to win, but it wins no tie itself."""
    GIVEN = 1
    """If it fits, it decides between look-alikes."""
    TRACKED = 2
    """Measured motion leads there, so it stands unless the map speaks against it."""


class Prior(NamedTuple):
    """Where a query is expected to end."""

    pose: Pose
    covariance: Array
    trust: Trust


class PlaceMatch(NamedTuple):
    """A submap's place in a map."""

    node: int
    hypothesis: Hypothesis
    """Of that node."""
    overlap: Overlap


def has_changed(overlap: Overlap) -> bool:
    """Whether an overlap has more conflict than people and a few moved things explain."""
    return overlap.conflict > 2 * _MOST_CHANGE * overlap.support


def recognize(
    matcher: Matcher[Any],
    keyframes: KeyframeSet,
    node: int,
    prior: Prior | None = None,
    is_on_map: bool = False,
    earlier: list[Pose] | None = None,
) -> PlaceMatch | None:
    """The place of a submap, by the path up to its `node`; None unless that is proved.

    If the robot `is_on_map`, unknown space is evidence against a hypothesis. `earlier` is kept
    up to date with where the best hypothesis puts the submap's frame, to be weighed next time too.
    """
    for query in matcher.queries(keyframes, node):
        end, kept = keyframes.graph.poses[node], [] if earlier is None else earlier
        best = choose(matcher, query, prior, is_on_map, _anywhere(matcher, query, end, kept))
        if best is None or (overlap := matcher.follow(keyframes, node, best)) is None:
            continue
        if is_on_map and best.is_plausible and not _is_alias(matcher, best, prior):
            is_proved = _is_verified(overlap, _LEAST_SUPPORT_IF_EXPECTED, _CHANGE_WITH_AGE)
        elif prior is not None:
            is_proved = _is_verified(overlap, _LEAST_SUPPORT_IF_EXPECTED, _MOST_CHANGE)
        elif (is_proved := _is_verified(overlap)) and _is_ambiguous(matcher, keyframes, overlap):
            return None
        if is_proved:
            return PlaceMatch(node, best, overlap)
    return None


def choose(
    matcher: Matcher[Any],
    query: Any,
    prior: Prior | None = None,
    is_on_map: bool = False,
    found: Iterable[Hypothesis] | None = None,
) -> Hypothesis | None:
    """The hypothesis that clearly beats the others `found` (steps 1 and 2), if there is one.

    By default the whole map is searched. Off the map, only those near an expected pose count.
    """
    expected = prior and _near(matcher, query, prior)
    if prior is not None and not is_on_map:
        return expected
    places = [*(matcher.search(query) if found is None else found), *filter(None, [expected])]
    best = min(places, key=lambda place: place.costs.sum(), default=None)
    if prior and expected and prior.trust is not Trust.REMEMBERED:
        beats = displaces if prior.trust is Trust.TRACKED else _beats
        if not any(place.is_plausible and beats(place, expected) for place in places):
            return expected
    if best is None or not best.is_plausible:
        return None
    if expected and matcher.is_same_place(best.pose, expected.pose):
        margin = _MARGIN
    else:
        margin = _MARGIN_IN_ONE_VIEW if matcher.is_one_view(query) else _MARGIN_UNEXPECTED
    held = expected if prior and prior.trust is not Trust.GIVEN else None
    for other in places:
        may_be_off_map = other is held or not is_on_map
        is_beaten = _beats(best, other, margin) and (not may_be_off_map or displaces(best, other))
        if not (is_beaten or matcher.is_same_place(other.pose, best.pose)):
            return None
    return best


def displaces(place: Hypothesis, other: Hypothesis) -> bool:
    """Whether one hypothesis beats another even if unknown space counts against neither."""
    excused = np.where(other.costs == UNKNOWN_COST, place.costs, other.costs)
    return _beats(place, other._replace(costs=excused))


def _beats(place: Hypothesis, other: Hypothesis, margin: tuple[float, float] = _MARGIN) -> bool:
    """Pieces that neither explains, such as people, count for little."""
    gains = other.costs - place.costs
    won, lost = gains[gains > 0].sum(), -gains[gains < 0].sum()
    return bool(won - 2 * lost > margin[0] + margin[1] * place.costs.sum())


def _anywhere(
    matcher: Matcher[Any], query: Any, end: Pose, earlier: list[Pose]
) -> Iterator[Hypothesis]:
    """The hypotheses of a search, and the last search's best, which a coarse search may miss."""
    again = (matcher.register(query, compose(frame, end), _EARLIER) for frame in earlier)
    places = matcher.search(query)
    places += [
        old._replace(is_plausible=False)  # it may veto, but not win
        for old in again
        if old and not any(matcher.is_same_place(old.pose, new.pose) for new in places)
    ]
    if places:
        best = min(places, key=lambda place: place.costs.sum())
        earlier[:] = [compose(best.pose, inverse(end))]
    yield from places


def _near(matcher: Matcher[Any], query: Any, prior: Prior) -> Hypothesis | None:
    """The hypothesis within the prior's uncertainty that no other there beats; the nearest such."""
    pose, covariance, trust = prior
    present = matcher.register(query, pose, covariance)
    reach = min(3 * float(position_deviations(covariance)) + 0.5, _WIDEST_WINDOW) * matcher.scale
    turn = min(3 * math.sqrt(covariance[2, 2]) + 0.1, math.pi)
    places = matcher.search(query, Window(pose, reach, turn, _RIM_COST / reach))
    places, stands = [place for place in places if place.is_plausible], None
    if present and (present.is_plausible or trust is not Trust.GIVEN):
        places, stands = [place for place in places if _beats(place, present)], present
    unbeaten = [place for place in places if not any(_beats(other, place) for other in places)]
    return min(unbeaten, key=lambda place: math.hypot(*between(pose, place.pose)), default=stands)


def _is_alias(matcher: Matcher[Any], place: Hypothesis, prior: Prior | None) -> bool:
    """Whether a place is just beside the tracked pose, where moved furniture would fit best."""
    if prior is None or prior.trust is not Trust.TRACKED:
        return False
    is_near = math.dist(place.pose[:2], prior.pose[:2]) < _WIDEST_WINDOW * matcher.scale
    return is_near and not matcher.is_same_place(place.pose, prior.pose)


def _is_verified(overlap: Overlap, least_support: float = 1.0, change: float | None = None) -> bool:
    """Geometric verification (step 3): the map bears an overlap out, and hardly refutes it."""
    if change is None:
        change = min(_CHANGE + _CHANGE_PER_CONSTRAINT * len(overlap.constraints), _MOST_CHANGE)
    return overlap.support > least_support and overlap.conflict < change * overlap.support


def _is_ambiguous(matcher: Matcher[Any], keyframes: KeyframeSet, best: Overlap) -> bool:
    """Whether a submap overlaps elsewhere too (step 4), as in a building that repeats itself."""
    apart, least_support = _APART * matcher.scale, max(_SECOND_BEST_SUPPORT * best.support, 1.0)
    for node in np.unique(np.linspace(0, len(best.poses) - 1, _NODES_TRIED).astype(int)).tolist():
        shortest = list(matcher.queries(keyframes, node))[-1:]
        places = [
            place
            for query in shortest
            for place in matcher.search(query)
            if place.is_plausible and math.hypot(*between(best.poses[node], place.pose)) > apart
        ]
        for place in sorted(places, key=lambda place: place.costs.sum())[:_PLACES_TRIED]:
            other = matcher.follow(keyframes, node, place)
            if other is None or not _is_verified(other, least_support):
                continue
            # Registration may have drawn it to the best.
            if np.median(np.linalg.norm(between_each(other.poses, best.poses), axis=1)) > apart:
                return True
    return False
