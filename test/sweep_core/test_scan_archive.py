import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN
from sweep_core.scan_archive import ScanArchive

ENDS = np.array([[2.0, 0.0], [0.0, 2.0]])


def add(archive, key, pose):
    archive.add(
        key, float(key), np.array(pose, dtype=float), np.zeros(2), ENDS, np.array([True, False])
    )


def test_a_return_is_a_wall_and_a_miss_only_clears():
    archive = ScanArchive(0.05)
    add(archive, 0, (0, 0, 0))
    places = np.array([[2.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 2.0], [1.0, 1.0]])
    assert archive.drawing()().values_at(places).tolist() == [
        OCCUPIED,
        FREE,
        FREE,
        UNKNOWN,
        UNKNOWN,
    ]


def test_redrawing_what_changed_equals_drawing_afresh():
    rng, archive = np.random.default_rng(0), ScanArchive(0.05)
    for key in range(40):
        add(archive, key, rng.uniform(-9, 9, 3))
        archive.drawing()()
    moved = archive.poses
    moved[:5] += 0.3
    archive.move(moved)
    fresh = ScanArchive(0.05)
    fresh.restore(archive.state())
    redrawn, drawn = archive.drawing()(), fresh.drawing()()
    assert np.array_equal(redrawn.cells, drawn.cells)
    assert np.allclose(redrawn.origin, drawn.origin)


def test_one_spot_keeps_only_its_newest_scans():
    archive = ScanArchive(0.05)
    for key in range(100):
        add(archive, key, (0, 0, 0))
    assert sorted(archive.keys) == [96, 97, 98, 99]


def test_a_map_too_large_for_memory_is_refused():
    archive = ScanArchive(0.05)
    add(archive, 0, (0, 0, 0))
    add(archive, 1, (5000, 5000, 0))
    with pytest.raises(InputError, match=r"map\.resolution"):
        archive.drawing()()
