"""Recognizes an earlier place by rough position, by a bifurcation's exits, and by its scan."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose, inverse, wrap_angle
from sweep_core.registration.point_map import PointMap
from voronoi_explorer.atlas import Atlas
from voronoi_explorer.contacts import Bifurcation
from voronoi_explorer.matching import align
from voronoi_explorer.place import Place, Station

_FARTHEST = 6.0  # metres from a place's scans at which it is considered at all
_SAME_VIEW = 2.0  # metres between scans that show much the same
_GATE = 16.0  # squared standard deviations of the rough position
_LATTICE = 0.45 * np.array([(x, y) for x in range(-2, 3) for y in range(-2, 3)])
_LATTICE_GATE = 6.0
_LEAST_DOUBT = np.diag([0.08, 0.08, 0.02]) ** 2
_SAME_CLEARANCE, _SAME_EXIT = 0.12, 0.45  # metres, radians
_LEAST_MATCHED, _LEAST_AGREEMENT, _LEAST_FIRMNESS = 0.6, 0.85, 2.5
_RIVAL_DISTANCE, _RIVAL_MARGIN = 0.4, 0.1


class Revisit(NamedTuple):
    """The robot is in an earlier place."""

    matched: float
    place: int
    pose: Pose
    """In that place's frame."""


def recognize(
    atlas: Atlas, pose: Pose, outline: Array, bifurcation: Bifurcation | None
) -> Revisit | None:
    """The place, not yet linked to the current one, that a scan was taken in; None if in doubt."""
    frames, nearby = atlas.graph.poses, atlas.nearby
    rough = {n: between(frames[n], pose) for n in atlas.places if n not in nearby}
    rough = {n: at for n, at in rough.items() if atlas.places[n].has_view(at, _FARTHEST, math.pi)}
    if not rough:
        return None
    lever = np.eye(3)
    lever[:2, 2] = atlas.frame[1] - pose[1], pose[0] - atlas.frame[0]
    doubts = lever @ atlas.graph.covariances_of(atlas.current) @ lever.T
    doubts += atlas.link_covariance() + _LEAST_DOUBT
    found = []
    for number, start in rough.items():
        place = atlas.places[number]
        guesses = list(_guesses_by_stations(place, start, outline, bifurcation))
        if place.has_view(start, _SAME_VIEW, math.pi):
            guesses += [between(frames[number], near) for near in _lattice(pose, doubts[number])]
        for guess in guesses:
            fit = align(place.surfaces, outline, guess, None)
            error = compose(frames[number], fit.pose) - pose
            error[2] = wrap_angle(error[2])
            if (
                fit.matched >= max(_LEAST_MATCHED, _LEAST_AGREEMENT * fit.near)
                and np.linalg.eigvalsh(fit.hessian[:2, :2])[0] >= _LEAST_FIRMNESS
                and error @ np.linalg.solve(doubts[number], error) < _GATE
            ):
                found.append(Revisit(fit.matched, number, fit.pose))
    return _unrivalled(found, frames)


def _lattice(pose: Pose, doubt: Array) -> Array:
    """Poses (n, 3) round a rough one, close enough together for matching to find the true one."""
    squared = np.einsum("ni,ij,nj->n", _LATTICE, np.linalg.inv(doubt[:2, :2]), _LATTICE)
    shifts = _LATTICE[squared < _LATTICE_GATE]
    return pose + np.column_stack([shifts, np.zeros(len(shifts))])


def _guesses_by_stations(
    place: Place, rough: Pose, outline: Array, bifurcation: Bifurcation | None
) -> Iterator[Pose]:
    if bifurcation is None:
        return
    for station in place.stations:
        turn = _turn_between_exits(station, bifurcation, rough[2])
        if turn is not None:
            # The robot returns to the same physical point, however far its estimate has drifted.
            at_station = np.array([*station.position, turn])
            guess = compose(at_station, inverse(np.array([*bifurcation.centre, 0.0])))
            fit = align(PointMap(station.cloud), outline, guess, None)
            if fit.matched >= _LEAST_MATCHED:
                yield fit.pose


def _turn_between_exits(station: Station, seen: Bifurcation, heading: float) -> float | None:
    """The heading, near the given one, at which the exits of the two agree."""
    same_size = abs(station.clearance - seen.clearance) < _SAME_CLEARANCE
    if not same_size or len(station.exits) != len(seen.exits):
        return None
    gaps = (station.exits[:, None] - seen.exits - heading + math.pi) % math.tau - math.pi
    nearest = gaps[np.arange(len(gaps)), np.abs(gaps).argmin(axis=1)]
    return heading + float(nearest.mean()) if np.abs(nearest).max() < _SAME_EXIT else None


def _unrivalled(found: list[Revisit], frames: Array) -> Revisit | None:
    """The best fit, unless a row of doors or pillars offers another nearly as good."""
    if not found:
        return None
    best = max(found, key=lambda revisit: revisit.matched)
    position = compose(frames[best.place], best.pose)[:2]
    for rival in found:
        apart = math.dist(compose(frames[rival.place], rival.pose)[:2], position)
        if apart > _RIVAL_DISTANCE and rival.matched > best.matched - _RIVAL_MARGIN:
            return None
    return best
