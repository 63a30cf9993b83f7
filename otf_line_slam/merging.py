"""Finds lines of the map that are one wall. Between old and young lines, that closes a loop.

`shapes` has a row for each block of the filter: the line's two ends, and its bend.
"""

import numpy as np

from otf_line_slam.association import associate
from otf_line_slam.ekf import FIRST_LINE, POSE, Ekf
from otf_line_slam.extraction import Sightings
from otf_line_slam.pairing import Pairs, find_pairs
from sweep_core.arrays import Array
from sweep_core.covariance import adjoint

_SLACK = 0.1  # metres between the ends of two lines that may still be one wall
_TWIN_ODDS = 4.0  # the log odds that a set of merges needs
_LOOP_ODDS = 12.0  # about three lines that agree
_CLUTTER = 0.2  # unrelated lines a metre long, for each metre of offset and radian
_CURVED = 0.1  # radians of bend that double that: a chord fits the wrong place too easily
_OVERCONFIDENCE = 4.0  # the search for a loop multiplies the covariance by this...
_SLIP = np.array([0.4, 0.4, 0.03]) ** 2  # ...and lets all young lines move together by this
_REACH = 4.0  # metres between two lines beyond which they are not compared


def find_twins(ekf: Ekf, shapes: Array, own: Array, others: Array, roughness: float) -> Pairs:
    """Pairs of the blocks `own` and `others` that the filter holds to be the same."""
    pairs, odds = _match(ekf, shapes, own, others, roughness)
    return pairs if odds >= _TWIN_ODDS else pairs.chosen(own[:0])


def find_loop(ekf: Ekf, shapes: Array, young: Array, old: Array, roughness: float) -> Pairs:
    """Pairs of `young` and `old` blocks that agree on one correction, be it an unlikely one.

    A filter is too sure of itself: sightings repeat their errors, and wheels slip unseen. So the
    search is in a copy that is less sure, and asks for more evidence.
    """
    old = old[_within_reach(ekf.mean, shapes[:, :2], young, old)]
    blocks = np.r_[np.arange(FIRST_LINE), young, old]
    loose = ekf.part(blocks)
    lift, own = adjoint(ekf.mean[POSE]), slice(3 * FIRST_LINE, 3 * (FIRST_LINE + len(young)))
    loose.covariance *= _OVERCONFIDENCE
    loose.covariance[own, own] += np.tile(lift * _SLIP @ lift.T, (len(young), len(young)))
    numbers = np.split(np.arange(FIRST_LINE, len(blocks)), [len(young)])
    pairs, odds = _match(loose, shapes[blocks], numbers[0], numbers[1], roughness)
    if odds < _LOOP_ODDS:
        return pairs.chosen(young[:0])
    columns = pairs.constraints.columns
    constraints = pairs.constraints._replace(columns=3 * blocks[columns // 3] + columns % 3)
    return Pairs(blocks[pairs.segments], blocks[pairs.lines], constraints)


def _within_reach(mean: Array, extents: Array, young: Array, old: Array) -> Array:
    places, radii = mean[:, :2] @ [1, 1j], np.abs(extents).max(axis=1)
    gaps = np.abs(places[old, None] - places[young]) - radii[old, None] - radii[young]
    return (gaps < _REACH).any(axis=1)


def _match(
    ekf: Ekf, shapes: Array, own: Array, others: Array, roughness: float
) -> tuple[Pairs, float]:
    """The `segments` of these pairs are blocks too."""
    extents, bends = shapes[:, :2].copy(), shapes[own, 2]
    lengths = np.clip(extents[own, 1] - extents[own, 0], 0.1, 2.0)
    variances = np.full((len(own), 2), 2 * roughness**2)
    variances[:, 1] /= lengths**2
    variances += np.column_stack([0.2 * bends * lengths, bends * 0.5]) ** 2
    slack, still = np.full(len(own), _SLACK), np.zeros((len(own), 2, 3))
    lines = Sightings(ekf.mean[own], extents[own], variances, slack, bends, still)
    pairs = find_pairs(ekf, lines, own, others, extents)
    mirrored = (pairs.lines < own[pairs.segments]) & (pairs.lines[:, None] == own).any(axis=1)
    clutter = _CLUTTER / lengths * (1 + (bends / _CURVED) ** 2)
    pairs, odds = associate(ekf, pairs.chosen(~mirrored), clutter, True)
    return pairs._replace(segments=own[pairs.segments]), odds
