"""Real recordings. `intel` and the rebuilt `fr079` are in the benchmark."""

import numpy as np

from sweep_slam import map_recording
from sweep_slam.evaluation.trajectory import relations_error
from sweep_slam.outputs.tum import read_table, tum_rows


def test_fr079_is_mapped_although_its_odometry_hides_reversing(data):
    result = map_recording(data / "carmen" / "fr079.clf.bz2", "otf_lines")
    relations = read_table(data / "carmen" / "fr079.relations")
    scores = relations_error(tum_rows(result.stamps, result.poses), relations)
    assert scores["translation_m"]["mean"] < 0.045


def test_a_corridor_has_one_straight_wall_on_each_side(data):
    result = map_recording(data / "bags" / "ist_pioneer_urg_corridor.bag", "otf_lines")
    heading = np.angle(result.poses[-1, :2] @ [1, 1j])
    ends = (
        np.array([(s.start, s.end) for s in result.map.segments]) @ [1, 1j] / np.exp(1j * heading)
    )
    walls = ends[np.abs(np.diff(ends.real)[:, 0]) > 1.5]
    assert np.abs(np.diff(walls.imag) / np.diff(walls.real)).max() < np.radians(2)
    for place in (3.0, 4.5, 6.0):
        beside = walls[(walls.real.min(axis=1) < place) & (place < walls.real.max(axis=1))]
        assert sorted(np.sign(beside.imag[:, 0])) == [-1, 1]


def test_a_curved_hall_closes(data):
    path = data / "bags" / "tb3_lds01_loop.zip"
    end, reference = (map_recording(path, name).poses[-1] for name in ("otf_lines", "hector"))
    assert np.hypot(*(end - reference)[:2]) < 0.05  # odometry ends 0.38 m away
