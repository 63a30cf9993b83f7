import numpy as np
import pytest

from sweep_core.maps import OCCUPIED
from sweep_slam import map_recording
from sweep_slam.evaluation.trajectory import relations_error
from sweep_slam.outputs.tum import read_table, tum_rows


@pytest.mark.parametrize(
    ("log", "overrides", "metres", "degrees"),
    [
        ("intel", {}, 0.022, 0.30),
        ("fr079", {}, 0.034, 0.43),
        ("fr079", {"odometry.enabled": False}, 0.10, 1.0),
        ("fr079", {"loop_closure.enabled": False}, 0.036, 0.44),
    ],
    ids=str,
)
def test_relations_error(data, log, overrides, metres, degrees):
    result = map_recording(data / "carmen" / f"{log}.clf.bz2", overrides=overrides)
    relations = read_table(data / "carmen" / f"{log}.relations")
    scores = relations_error(tum_rows(result.stamps, result.poses), relations)
    assert scores["relations_unmatched"] == 0
    assert scores["translation_m"]["mean"] <= metres
    assert scores["rotation_deg"]["mean"] <= degrees


def test_every_bag_maps_with_no_options(data):
    for path in sorted((data / "bags").iterdir()):
        result = map_recording(path)
        assert (result.map.grid.cells == OCCUPIED).sum() > 100, path.name
        assert result.report["metrics"]["scans_lost"] < 0.1 * len(result.stamps), path.name


def test_the_ring_closes(data):
    result = map_recording(data / "bags" / "tb3_lds01_loop.zip")
    assert result.report["metrics"]["sweep_timing"]["direction"] == "reverse"
    assert result.report["metrics"]["loops_closed"] == 1
    assert np.hypot(*result.poses[-1, :2]) < 0.5


def test_the_neato_drives_a_one_metre_square(data):
    places = map_recording(data / "bags" / "neato_square.bag").poses[:, :2]
    for corner in [(1, 0), (1, 1), (0, 1)]:
        assert np.hypot(*(places - corner).T).min() < 0.1
    assert np.hypot(*places[-1]) < 0.3  # it brushes an obstacle on the last side


def test_a_sensor_at_rest_stays_put_while_a_person_walks_by(data):
    places = map_recording(data / "bags" / "hokuyo_40hz_static.bag").poses[:, :2]
    assert np.hypot(*places.T).max() < 0.01


def test_a_laser_that_faces_backwards_with_no_transform_is_noticed(data):
    warnings = map_recording(data / "bags" / "rplidar_mower_tfodom.bag").report["warnings"]
    assert any("180°" in warning for warning in warnings)
