"""Reads the segments of a `lines.json`, and draws how two such maps match."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_slam.evaluation.lines import Matching, SegmentMap, segment_map
from sweep_slam.outputs.picture import save_figure
from sweep_slam.text_files import decoded, unreadable

MAX_SEGMENTS = 5000
"""Matching compares every pair."""

_MAX_LENGTH = 50_000_000  # characters
_FARTHEST = 1e8  # metres
_FORM = '{"segments": [{"start": [x, y], "end": [x, y]}, ...]}'


def read_segments(path: Path) -> SegmentMap:
    """The segments of a file, without those of no length. `covariance` is optional."""
    content = _read_json(path)
    entries = content.get("segments") if isinstance(content, dict) else None
    if not isinstance(entries, list):
        raise InputError(f"{path} has no list of segments. Its form must be {_FORM}.")
    if len(entries) > MAX_SEGMENTS:
        raise InputError(f"{path} has over {MAX_SEGMENTS:,} segments. Score it in parts.")
    rows = [_entry(entry, f"{path}, segment {n}") for n, entry in enumerate(entries, start=1)]
    rows = [(ends, covariance) for ends, covariance in rows if (ends[0] != ends[1]).any()]
    return segment_map(np.array([row[0] for row in rows]), np.array([row[1] for row in rows]))


def _read_json(path: Path) -> Any:
    try:
        with path.open("rb") as raw:
            text = decoded(raw).read(_MAX_LENGTH + 1)
    except (OSError, EOFError) as error:
        raise unreadable(path, error) from error
    if len(text) > _MAX_LENGTH:
        raise InputError(f"{path} is over {_MAX_LENGTH:,} characters: is it the right file?")
    try:
        return json.loads(text.replace("\xa0", " ").rstrip("\x1a"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Give a lines.json.") from error


def _entry(entry: Any, place: str) -> tuple[Array, Array]:
    fields = entry if isinstance(entry, dict) else {}
    ends = _square([fields.get("start"), fields.get("end")])
    if ends is None:
        raise InputError(f"{place}: start and end must each be two finite numbers, in metres.")
    given = fields.get("covariance")
    covariance = np.zeros((2, 2)) if given is None else _square(given)
    if covariance is None or np.linalg.eigvalsh(covariance).min() < -1e-9:
        raise InputError(f"{place}: covariance must be a 2 by 2 covariance of rho and alpha.")
    return ends, covariance


def _square(values: Any) -> Array | None:
    try:
        square = np.array(values, dtype=float)
    except (ValueError, TypeError, OverflowError):
        return None
    return square if square.shape == (2, 2) and (np.abs(square) < _FARTHEST).all() else None


def write_matching(path: Path, matching: Matching) -> None:
    """Write a PNG of both maps, with a tie between the middles of each pair."""
    figure = Figure(figsize=(10, 10), dpi=140)
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    estimate, reference, (own, true) = matching.estimate, matching.reference, matching.pairs.T
    ties = np.stack([estimate.ends[own].mean(axis=1), reference.ends[true].mean(axis=1)], axis=1)
    for ends, color, width, label in [
        (reference.ends[true], "#56b4e9", 4.0, "reference, matched"),
        (np.delete(reference.ends, true, axis=0), "#bbbbbb", 2.0, "reference, undetected"),
        (estimate.ends[own], "#000000", 1.0, "estimate, matched"),
        (np.delete(estimate.ends, own, axis=0), "#d55e00", 1.5, "estimate, unmatched"),
        (ties, "#009e73", 1.0, "pair"),
    ]:
        axes.add_collection(LineCollection(list(ends), color=color, linewidth=width, label=label))
    axes.plot(*ties.reshape(-1, 2).T, ".", color="#009e73", markersize=3)
    axes.autoscale_view()
    axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), fontsize="small", frameon=False)
    save_figure(path, figure)
