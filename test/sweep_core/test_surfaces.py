import numpy as np
import pytest

from sweep_core.covariance import invert_symmetric, rotate_covariance
from sweep_core.geometry import inverse
from sweep_core.registration.icp import register
from sweep_core.registration.normals import estimate_normals, transform_cloud
from sweep_core.registration.point_map import PointMap
from sweep_core.warm_up import warm_up_scans


def cloud(points, spacing=0.0):
    return estimate_normals(points, np.ones(len(points), dtype=bool), np.zeros(3), spacing)


def wall(y, count=81):
    return np.column_stack([np.linspace(-2, 2, count), np.full(count, y)])


@pytest.mark.parametrize("y", [1.0, -1.0])
def test_normals_face_the_sensor(y):
    assert np.allclose(cloud(wall(y))[:, 2:], [0, -y])


def test_a_lone_point_has_no_normal():
    points = wall(3.0)
    points[40] = (0.0, 1.0)
    assert not cloud(points)[40, 2:].any()


def test_dense_points_are_averaged():
    assert len(cloud(wall(1.0, count=4001), spacing=0.04)) == pytest.approx(100, abs=3)


def test_alignment_finds_a_known_motion():
    room, motion = cloud(next(warm_up_scans()).deskewed()), np.array([0.12, -0.1, 0.04])
    found = register(
        PointMap(room), transform_cloud(inverse(motion), room), np.zeros(3), np.eye(3) * 1e-3
    )
    assert found.pose == pytest.approx(motion, abs=1e-3)
    assert found.matched > 0.95


def test_the_two_faces_of_a_thin_wall_do_not_match():
    back = transform_cloud(np.array([0.0, 2.05, 0.0]), cloud(wall(-1.0)))
    assert register(PointMap(back), cloud(wall(1.0)), np.zeros(3), np.eye(3)).matched == 0


def test_a_corridor_gives_no_information_along_itself():
    corridor = np.vstack([cloud(wall(1.0)), cloud(wall(-1.0))])
    hessian = register(PointMap(corridor), corridor, np.zeros(3), np.eye(3)).hessian
    assert hessian[0, 0] < 1e-6 < 100 < hessian[1, 1]


def test_small_matrix_kernels_agree_with_numpy():
    root = np.random.default_rng(0).normal(size=(3, 3))
    matrix, c, s = root @ root.T, np.cos(0.7), np.sin(0.7)
    turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    assert np.allclose(invert_symmetric(matrix), np.linalg.inv(matrix))
    assert np.allclose(rotate_covariance(0.7, matrix), turn @ matrix @ turn.T)
