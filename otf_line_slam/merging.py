"""Finds lines of the map that are one wall."""

import numpy as np

from otf_line_slam.association import associate
from otf_line_slam.ekf import Ekf
from otf_line_slam.extraction import SectorLines
from otf_line_slam.gating import Pairs, find_pairs
from sweep_core.arrays import Array

_WIDEST_GAP = 0.1  # metres between the ends of two lines that may still be one wall
_LEAST_ODDS = 4.0  # the log odds that a set of merges needs
_CLUTTER = 0.2  # unrelated lines a metre long, for each metre of offset and radian
_CURVED = 0.1  # radians of bend that double that: a chord fits the wrong place too easily


def find_duplicates(
    ekf: Ekf, extents: Array, bends: Array, own: Array, others: Array, roughness: float
) -> Pairs:
    """Pairs of the blocks `own` and `others` that the filter holds to be the same.

    `extents` and `bends` have a row for each block. The pairs' `segments` are blocks too.
    """
    bends, lengths = bends[own], np.clip(extents[own, 1] - extents[own, 0], 0.1, 2.0)
    variances = np.full((len(own), 2), 2 * roughness**2)
    variances[:, 1] /= lengths**2
    variances += np.column_stack([0.2 * bends * lengths, bends * 0.5]) ** 2
    gaps, still = np.full(len(own), _WIDEST_GAP), np.zeros((len(own), 2, 3))
    lines = SectorLines(ekf.mean[own], extents[own], variances, gaps, bends, still)
    pairs = find_pairs(ekf, lines, own, others, extents)
    mirrored = (pairs.lines < own[pairs.segments]) & (pairs.lines[:, None] == own).any(axis=1)
    clutter = _CLUTTER / lengths * (1 + (bends / _CURVED) ** 2)
    pairs, odds = associate(ekf, pairs.chosen(~mirrored), clutter, True)
    pairs = pairs._replace(segments=own[pairs.segments])
    return pairs if odds >= _LEAST_ODDS else pairs.chosen(own[:0])
