import numpy as np
import pytest

from sweep_core.maps import FREE, OCCUPIED, UNKNOWN
from sweep_core.scan_archive import ScanArchive

BEARINGS = np.radians(np.arange(20.0, 161.0))


def drawn(ranges_from):
    """A robot drives along x, and looks at a wall at y = 3."""
    archive = ScanArchive(0.05)
    for key, x in enumerate(np.arange(0.0, 6.0, 0.13)):
        ranges = ranges_from(x, 3.0 / np.sin(BEARINGS))
        ends = np.where(np.isfinite(ranges), ranges, 5.0) * np.exp(1j * BEARINGS)
        points = np.column_stack([ends.real, ends.imag])
        archive.add(key, x, np.array([x, 0.0, 0.0]), np.zeros(3), points, np.isfinite(ranges))
    return archive.drawing()()


def along(grid, y):
    return grid.values_at(np.column_stack([np.arange(2.1, 3.9, 0.05), np.full(36, y)]))


def test_a_wall_that_seldom_echoes_stays_and_hides_what_is_behind_it():
    rng = np.random.default_rng(0)
    grid = drawn(lambda x, wall: np.where(rng.random(len(wall)) < 0.9, np.inf, wall))
    assert np.mean(along(grid, 3.0) == OCCUPIED) > 0.9
    assert set(along(grid, 3.3)) == {UNKNOWN}


def test_open_space_is_free():
    assert set(along(drawn(lambda x, wall: wall * np.inf), 3.3)) == {FREE}


@pytest.mark.parametrize("distance", [0.5, 1.5])
def test_glass_that_echoes_only_head_on_is_drawn(distance):
    head_on = np.abs(np.cos(BEARINGS)) < np.sin(np.radians(3))
    grid = drawn(lambda x, wall: np.where(head_on & (2 < x < 4), distance / np.sin(BEARINGS), wall))
    assert np.mean(along(grid, distance) == OCCUPIED) > 0.9


@pytest.mark.parametrize("speed", [-3.0, 0.0, 2.0])
def test_a_passer_by_fades(speed):
    def ranges(x, wall):
        person = complex(3 + speed * (x - 3) - x, 1.5)
        meets = np.abs(BEARINGS - np.angle(person)) < 0.1 / abs(person)
        return np.where(meets & (abs(x - 3) < 0.3), abs(person), wall)

    assert set(along(drawn(ranges), 1.5)) == {FREE}
