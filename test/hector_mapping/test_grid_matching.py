import numpy as np
import pytest

from hector_mapping.matcher import _sample, match
from sweep_core.geometry import compose
from sweep_core.mapping.log_odds import OCCUPANCY, GridPyramid, evidence
from sweep_core.registration.normals import estimate_normals
from sweep_core.warm_up import warm_up_scans

SCAN = next(warm_up_scans())
ROOM = estimate_normals(SCAN.deskewed(), SCAN.hit, SCAN.origin, 0.04)


def pyramid_of(*poses):
    grids = GridPyramid(0.05, 3, 0.4, 0.9)
    for pose in poses:
        grids.add(np.array(pose, dtype=float), SCAN.origin, ROOM)
    return grids


def test_one_scan_gives_each_cell_one_update():
    values = np.unique(pyramid_of((0, 0, 0)).cells).view(np.uint8)
    assert OCCUPANCY[values] == pytest.approx([0.4, 0.5, 0.9], abs=0.005)


def test_the_gradient_is_that_of_the_interpolated_map():
    cells = np.random.default_rng(0).integers(-40, 40, (4, 4)).astype(np.int8)
    value, along_x, along_y = _sample(cells, 1.3, 1.6)
    assert along_x == pytest.approx((_sample(cells, 1.301, 1.6)[0] - value) / 0.001)
    assert along_y == pytest.approx((_sample(cells, 1.3, 1.601)[0] - value) / 0.001)


def test_coarse_to_fine_matching_recovers_more_than_a_fine_cell():
    pose = np.array([1.0, -2.0, 0.3])
    grids, start = pyramid_of(pose), compose(pose, np.array([0.12, -0.1, 0.04]))
    found, hessian = match(grids.cells, grids.corner, 0.05, 0, ROOM, start, np.eye(3), False)
    assert found == pytest.approx(pose, abs=0.02)
    assert np.linalg.eigvalsh(hessian).min() > 100


@pytest.mark.parametrize("far", [(40, 0, 0), (-40, 0, 0), (0, 40, 0), (0, -40, 0)])
def test_growing_in_any_direction_keeps_what_was_mapped(far):
    grids = pyramid_of((0, 0, 0), far)
    for pose in np.array([(0, 0, 0), far], dtype=float):
        assert evidence(grids.cells, grids.corner, 0.05, ROOM, pose)[1] == 1.0
        found, _ = match(grids.cells, grids.corner, 0.05, 2, ROOM, pose, np.eye(3), False)
        assert found == pytest.approx(pose, abs=0.12)
