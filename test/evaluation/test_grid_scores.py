import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_core.geometry import compose, compose_each, inverse
from sweep_core.maps import FREE, UNKNOWN, Raster
from sweep_core.scan_archive import ScanArchive
from sweep_slam.evaluation.grid import grid_scores, sharpness
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.world import WallWorld

WORLD = WallWorld(room_walls())
TURNS = np.linspace(0, 2 * np.pi, 60)
POSES = np.column_stack([2.5 + 1.4 * np.cos(TURNS), 2.1 + 1.1 * np.sin(TURNS), TURNS])
BEARINGS = np.radians(np.arange(360.0))


def drawn(believed):
    """The room as mapped by a robot that stood at `POSES` and believed otherwise."""
    archive, rng = ScanArchive(0.05), np.random.default_rng(0)
    tilted = compose_each(np.array([[0.0, 0.0, 0.3]]), believed)
    for key, pose in enumerate(POSES):
        ranges = WORLD.cast(np.tile(pose[:2], (360, 1)), pose[2] + BEARINGS, np.zeros(360), 10.0)
        ranges += rng.normal(0, 0.01, 360)
        points = ranges[:, None] * np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
        archive.add(key, key, tilted[key], np.zeros(2), points, np.ones(360, dtype=bool))
    return archive.drawing()()


@pytest.fixture(scope="module")
def right():
    return drawn(POSES)


def test_sharpness_falls_as_a_map_is_smeared(right):
    noise = np.random.default_rng(1).normal(0, [1, 1, 0.3], POSES.shape)
    slight, bad, hopeless = (sharpness(drawn(POSES + size * noise)) for size in (0.02, 0.05, 0.2))
    assert 1 >= sharpness(right) > slight > bad > 0
    assert hopeless < slight


@pytest.mark.parametrize("gap", [0.1, 0.2, 0.4, 0.8])
def test_sharpness_falls_when_walls_are_doubled(right, gap):
    shifts = np.outer(np.arange(len(POSES)) % 2, [0.7 * gap, 0.7 * gap, 0])
    assert sharpness(drawn(POSES + shifts)) < 0.9 * sharpness(right)


def test_a_map_is_laid_on_its_reference_from_any_pose(right):
    moved = np.array([7.0, -3.0, 2.5])
    scores = grid_scores(Raster(right.cells, 0.05, compose(moved, right.origin)), right)
    assert scores["alignment"] == pytest.approx(inverse(moved), abs=0.02)
    assert scores["f1"] == scores["floor_coverage"] == pytest.approx(1.0, abs=0.01)
    assert scores["wall_error_m"]["mean"] < 0.01


def test_half_a_map_is_precise_but_incomplete(right):
    cells = right.cells.copy()
    cells[:, cells.shape[1] // 2 :] = UNKNOWN
    scores = grid_scores(Raster(cells, 0.05, right.origin), right, align=False)
    assert scores["precision"] == 1.0
    assert 0.35 < scores["recall"] < 0.65
    assert 0.35 < scores["floor_coverage"] < 0.65


def test_a_mirrored_map_scores_badly(right):
    assert grid_scores(Raster(right.cells[::-1], 0.05, right.origin), right)["f1"] < 0.8


def test_a_grid_without_walls_has_no_score(right):
    bare = Raster(np.full((5, 5), FREE, dtype=np.int8), 0.05, np.zeros(3))
    assert sharpness(bare) == 0
    with pytest.raises(InputError, match="no occupied cell"):
        grid_scores(bare, right)
