"""What a radar sees beside a road: buildings, trees, posts, parked cars and traffic.

All are made of point scatterers. Places are complex, x + iy, and cross-sections are in m².
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array
from sweep_slam.simulation.radar_course import SPACING

_CAR = np.array([-2 - 0.8j, -2 + 0.8j, 2 - 0.8j, 2 + 0.8j])
_CAR_SECTION = 3.0
_WALL_STEP = 0.5  # metres between a wall's scatterers: finer than the radar resolves


@dataclass(frozen=True)
class Traffic:
    """Cars that keep to lanes beside a road, each at its own speed."""

    road: Array
    starts: Array
    speeds: Array
    lanes: Array
    """Metres to the left of the road."""

    def at(self, time: float) -> Array:
        """The places of all their scatterers."""
        distances = SPACING * np.arange(len(self.road))
        along = (self.starts + self.speeds * time) % distances[-1]
        centres = np.interp(along, distances, self.road)
        headings = np.interp(along, distances, np.gradient(self.road) / SPACING)
        return (centres[:, None] + headings[:, None] * (1j * self.lanes[:, None] + _CAR)).ravel()

    @property
    def sections(self) -> Array:
        """The cross-sections of those scatterers."""
        return np.full(len(self.starts) * len(_CAR), _CAR_SECTION)


@dataclass(frozen=True)
class Scene:
    """Scatterers, and the walls that hide them."""

    places: Array
    sections: Array
    facings: Array
    """The unit normal of the wall that a scatterer is part of, or 0."""
    walls: Array
    """(n, 2) the two ends of each."""
    traffic: Traffic


def roadside(road: Array, seed: int, cars_per_km: float, lanes: int = 1) -> Scene:
    """A half-built outskirt along `road`, with traffic on `lanes` lanes each way."""
    rng = np.random.default_rng([seed, 10])
    walls = _buildings(road, rng)
    facades = [np.linspace(a, b, int(abs(b - a) / _WALL_STEP)) for a, b in walls]
    normals = [np.full(len(f), 1j * (b - a) / abs(b - a)) for f, (a, b) in zip(facades, walls)]
    trees = _scatter(road, rng, 90, (7, 90))[:, None]
    parked = _scatter(road, rng, 40, (6, 50))[:, None]
    groups = [  # places, and their median cross-section
        (np.concatenate(facades), 0.1),
        (walls[:, 0], 3.0),
        (_scatter(road, rng, 110, (5, 70)), 1.0),
        ((trees + rng.normal(0, 1.0, (len(trees), 12, 2)) @ [1, 1j]).ravel(), 0.06),
        ((parked + _CAR * np.exp(2j * np.pi * rng.random(parked.shape))).ravel(), 1.0),
    ]
    places = np.concatenate([group for group, _ in groups])
    sections = np.concatenate([median * rng.lognormal(0, 1, len(g)) for g, median in groups])
    facings = np.concatenate(normals)
    facings = np.pad(facings, (0, len(places) - len(facings)))
    return Scene(places, sections, facings, walls, _traffic(road, seed, cars_per_km, lanes))


def _traffic(road: Array, seed: int, cars_per_km: float, lanes: int) -> Traffic:
    rng, length = np.random.default_rng([seed, 11]), SPACING * len(road)
    count = round(cars_per_km * length / 1000)
    ways = rng.choice([-1, 1], count)
    offsets = -3.5 * ways * rng.integers(1, lanes + 1, count)
    return Traffic(road, rng.uniform(0, length, count), ways * rng.uniform(5, 13, count), offsets)


def _scatter(
    road: Array, rng: np.random.Generator, per_km: float, band: tuple[float, float]
) -> Array:
    """Random places within `band` metres of the road, and no nearer to any other part of it."""
    count = round(per_km * SPACING * len(road) / 1000)
    offsets = rng.uniform(*band, count) * np.exp(2j * np.pi * rng.random(count))
    places = rng.choice(road, count) + offsets
    return places[_clearance(road, places) > band[0]]


def _buildings(road: Array, rng: np.random.Generator) -> Array:
    walls = []
    centres = _scatter(road, rng, 30, (28, 90))
    for index, centre in enumerate(centres):
        if index and np.abs(centres[:index] - centre).min() < 35:
            continue
        half_length, half_width = rng.uniform(6, 18), rng.uniform(5, 10)
        corners = half_length * np.array([1, -1, -1, 1]) + 1j * half_width * np.array(
            [1, 1, -1, -1]
        )
        corners = centre + corners * np.exp(2j * np.pi * rng.random())
        walls.append(np.column_stack([corners, np.roll(corners, -1)]))
    return np.vstack(walls)


def _clearance(road: Array, places: Array) -> Array:
    tree = cKDTree(np.column_stack([road.real, road.imag]))
    return tree.query(np.column_stack([places.real, places.imag]))[0]
