"""Puts the doubts together, in the form that `run.json` has."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import OCCUPIED, Map
from sweep_slam.verdict.account import GRADES, Account, Doubt, runs
from sweep_slam.verdict.observability import doubts_of_observability
from sweep_slam.verdict.odometry import check_odometry
from sweep_slam.verdict.placement import doubts_of_placement
from sweep_slam.verdict.plausibility import doubts_of_plausibility
from sweep_slam.verdict.views import views_of
from sweep_slam.verdict.walls import doubts_of_walls, is_contradicted

_JOINED = 2.0  # seconds between two stretches that are told as one
_STRETCHES_TOLD = 3
_RARE, _SAME_PLACE, _ANOTHER_PASS = 0.01, 1.5, 60.0  # share of the sweeps; metres; seconds


def verdict(account: Account) -> dict[str, Any]:
    """The `grade`, the `reasons` for it, and the `stretches` in doubt as pairs of stamps."""
    doubts = [
        doubt
        for doubt in _doubts(account)
        if doubt.sweeps.any() and not _is_made_good(doubt, account)
    ]
    grade = GRADES[bool(doubts) + any(doubt.is_fatal for doubt in doubts)]
    flags = np.any([doubt.sweeps for doubt in doubts], axis=0) if doubts else np.zeros(0, bool)
    found = {
        "grade": grade,
        "reasons": [f"{_told(doubt.sweeps, account.times)}, {doubt.text}" for doubt in doubts],
        "stretches": account.stamps[_stretches(flags, account.times)].tolist(),
    }
    return with_reasons(found, account.input_faults)


def with_reasons(found: dict[str, Any], reasons: Sequence[str]) -> dict[str, Any]:
    """A verdict with further `reasons`, each of which makes it `doubtful` at best."""
    return {
        **found,
        "grade": max(found["grade"], GRADES[bool(reasons)], key=GRADES.index),
        "reasons": list(dict.fromkeys([*reasons, *found["reasons"]])),
    }


def verdict_of_merge(
    mapped: Map,
    inputs: list[tuple[str, str | None, list[list[float]]]],
    apart: dict[int, list[str]],
) -> dict[str, Any]:
    """Of `inputs` by their names, grades and stretches; the others are `apart`, by part number."""
    grades = [grade for _, grade, _ in inputs if grade]
    reasons = [
        f"The map of {name} was {grade} by itself. Its run.json says why."
        for name, grade, _ in inputs
        if grade not in (None, "good")
    ]
    reasons += [
        f"The place of {' and '.join(names)} was never proved, so that is kept apart, in "
        f"part-{number}. Record a run through both, and merge that too."
        for number, names in apart.items()
    ]
    if (views := views_of(mapped, is_own=False)) and is_contradicted(views):
        reasons.append(
            "The runs contradict each other: walls are doubled, or lie where others saw through. "
            "One run has slipped, or the building has changed. Merge fewer at a time."
        )
    return {
        "grade": max([*grades, GRADES[bool(reasons)]], key=GRADES.index),
        "reasons": reasons,
        "stretches": [stretch for *_, stretches in inputs for stretch in stretches],
    }


def doubted(stamps: Array, verdict: dict[str, Any]) -> Array:
    """(n,) which of `stamps` lie in a verdict's stretches."""
    flags = np.zeros(len(stamps), bool)
    for first, last in verdict.get("stretches", ()):
        flags |= (stamps >= min(first, last)) & (stamps <= max(first, last))
    return flags


def _doubts(account: Account) -> Iterator[Doubt]:
    everywhere, views = np.ones(len(account.times), bool), None
    if not len(everywhere):
        return
    if account.is_scale_guessed:
        text = "the radar's scale is a guess, as odometry has not shown it. Set radar.bin_size."
        yield Doubt(everywhere, text)
    yield from doubts_of_placement(account)
    try:
        if not (account.map.grid.cells == OCCUPIED).any():
            text = "no wall was mapped. Check the sensor's ranges, and their limits."
            yield Doubt(everywhere, text, is_fatal=True)
        elif (views := views_of(account.map)) is not None:
            yield from doubts_of_walls(account.times, views)
    except MapTooLargeError:
        yield Doubt(everywhere, "the map is too large to be drawn, or checked. Use larger cells.")
    if len(everywhere) > 2:
        odometry = check_odometry(account)
        yield from odometry.doubts
        yield from doubts_of_observability(account, views, odometry.is_sound)
        yield from doubts_of_plausibility(account, 1.0 if views is None else views.scale)


def _is_made_good(doubt: Doubt, account: Account) -> bool:
    """A rare slip where the robot has also been at another time would show in the walls."""
    if not doubt.is_momentary or doubt.sweeps.mean() > _RARE:
        return False
    times, places = account.times, account.poses[:, :2]
    beside = cKDTree(places).query_ball_point(places[doubt.sweeps], _SAME_PLACE, return_sorted=True)
    return all(np.diff(times[rows]).max(initial=0.0) > _ANOTHER_PASS for rows in beside)


def _stretches(flags: Array, times: Array) -> Array:
    found = runs(flags)
    apart = times[found[1:, 0]] - times[found[:-1, 1]] > _JOINED
    if not len(found):
        return found
    return np.column_stack([found[np.r_[True, apart], 0], found[np.r_[apart, True], 1]])


def _told(flags: Array, times: Array) -> str:
    """In seconds from the start."""
    if flags.all():
        return "Throughout"
    spans = (times[_stretches(flags, times)] - times[0]).tolist()
    told = ", ".join(f"{first:.0f} to {last:.0f} s" for first, last in spans[:_STRETCHES_TOLD])
    more = len(spans) - _STRETCHES_TOLD
    return f"From {told}" + (f" and in {more} more stretches" if more > 0 else "")
