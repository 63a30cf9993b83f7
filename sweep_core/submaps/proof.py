"""Proves where a submap lies in a map: one place fits a piece of it, and none of it is refuted."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import between, between_each
from sweep_core.localization.belief import Belief
from sweep_core.localization.searcher import LONG_QUERY, SHORT_QUERY
from sweep_core.loop_closure.keyframes import SPACING, Keyframes
from sweep_core.submaps.overlap import Overlap, follow_overlap
from sweep_core.submaps.reference import Reference

# Points that may have moved for each that has not: with no constraint, more for each, and at most.
_CHANGE, _CHANGE_PER_CONSTRAINT, _MOST_CHANGE = 0.05, 0.01, 0.15
_FEWEST_POINTS, _FEWEST_IF_EXPECTED = 30, 12
_SEARCH_EVERY = 6  # keyframes
_PIECES, _RIVALS = 6, 5  # of a submap that rivals are sought for; and places that each tries
_RIVAL, _APART = 0.25, 1.0  # a share of the evidence; metres or radians


class Proof(NamedTuple):
    """A keyframe's place in the map, and the overlap that follows from it."""

    place: Belief
    overlap: Overlap


def verified(
    reference: Reference, submap: Keyframes, node: int, place: Belief, is_expected: bool = False
) -> Proof | None:
    """If the map refutes little more of the submap than it does of itself."""
    overlap = follow_overlap(reference, submap, node, place)
    if overlap is None:
        return None
    explained, refuted = overlap.evidence.sum(axis=0).tolist()
    change = (
        math.inf if is_expected else _CHANGE + _CHANGE_PER_CONSTRAINT * len(overlap.constraints)
    )
    holds = (
        explained > (_FEWEST_IF_EXPECTED if is_expected else _FEWEST_POINTS)
        and refuted < (min(change, _MOST_CHANGE) + 2 * reference.clutter) * explained
    )
    return Proof(place, overlap) if holds else None


def prove_at(reference: Reference, submap: Keyframes, node: int) -> Proof | None:
    """By a search of the whole map for the path up to the keyframe `node`."""
    for length in (LONG_QUERY, SHORT_QUERY)[: 1 + (node * SPACING > 2 * SHORT_QUERY)]:
        place = reference.search(submap, node, length=length)
        if place and (proof := verified(reference, submap, node, place)):
            return None if _has_rival(reference, submap, proof.overlap) else proof
    return None


def prove_anywhere(reference: Reference, submap: Keyframes) -> Overlap | None:
    """By searches all along the submap, until one holds."""
    for node in _spread(len(submap.graph)):
        if proof := prove_at(reference, submap, node):
            return proof.overlap
    return None


def _has_rival(reference: Reference, submap: Keyframes, overlap: Overlap) -> bool:
    """Whether the whole submap can also lie elsewhere, unrefuted and with a fair overlap.

    In a building that repeats itself, the place that overlaps most need not be the true one.
    """
    least = _RIVAL * overlap.evidence[:, 0].sum()
    for node in np.unique(np.linspace(0, len(submap.graph) - 1, _PIECES).astype(int)).tolist():
        places = reference.candidates(submap, node)
        for place in [
            p for p in places if math.hypot(*between(overlap.poses[node], p.pose)) > _APART
        ][:_RIVALS]:
            rival = verified(reference, submap, node, place)
            if (
                rival
                and rival.overlap.evidence[:, 0].sum() > least
                and _is_apart(rival.overlap, overlap)
            ):
                return True
    return False


def _is_apart(a: Overlap, b: Overlap) -> bool:
    """ICP may have drawn one to the other."""
    return bool(np.median(np.linalg.norm(between_each(a.poses, b.poses), axis=1)) > _APART)


def _spread(count: int) -> Iterator[int]:
    """Both ends first, as runs often meet there, and then ever more closely between."""
    nodes: Array = np.arange(count - 1, -1, -_SEARCH_EVERY)
    order = np.arange(len(nodes))
    coarseness = np.where((order == 0) | (order >= len(nodes) - 2), count, order & -order)
    return iter(nodes[np.argsort(-coarseness, kind="stable")].tolist())
