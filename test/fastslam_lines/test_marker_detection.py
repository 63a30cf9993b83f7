import numpy as np
import pytest

from benchmarks.marker_photographs import LOOKING_AHEAD, charuco_errors, ubiquity_still
from fastslam_lines.aruco import MarkerDetector
from fastslam_lines.parameters import MarkerParameters
from sweep_core.measurements import Picture
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import CameraParameters, FrameParameters
from sweep_slam.pipeline.sensors.camera import CameraConverter
from sweep_slam.recordings.opener import open_recording
from sweep_slam.simulation.camera import Camera, Poster
from sweep_slam.simulation.world import WallWorld, box

BASE = np.array([1.0, -2.0, 0.5])


def detected(posters, world=None, **parameters):
    camera, mount = Camera(), LOOKING_AHEAD.copy()
    mount[:3, 3] = camera.mount
    picture = Picture(0.0, camera.render(BASE, posters, world), camera.matrix, np.zeros(5), mount)
    return MarkerDetector(MarkerParameters(**parameters)).detect(picture)


def poster(marker_id, distance, bearing=0.0, **options):
    place = complex(*BASE[:2]) + distance * np.exp(1j * (BASE[2] + bearing))
    return Poster(marker_id, (place.real, place.imag, BASE[2] + np.pi + 0.3), **options)


@pytest.mark.parametrize(("distance", "bearing"), [(0.8, 0.1), (1.5, -0.35), (2.0, 0.3), (3.5, 0)])
def test_a_rendered_marker_is_found_where_it_hangs(distance, bearing):
    hung = poster(17, distance, bearing)
    (found,) = detected([hung])
    assert found.id == 17
    assert found.as_record(BASE)[:2] == pytest.approx(hung.pose[:2], abs=0.03 * distance)
    assert np.hypot(*np.subtract(found.as_record(BASE)[:2], hung.pose[:2])) < found.range_deviation


def test_dictionary_size_and_range_limit_are_obeyed():
    family = {"dictionary": "DICT_4X4_50", "size": 0.2}
    posters = [poster(1, 1.5, 0.2, **family), poster(2, 3.0, -0.2, **family)]
    (near,) = detected(posters, max_range=2.0, **family)
    assert (near.id, near.range) == (1, pytest.approx(1.5 - 0.076, abs=0.03))
    assert detected(posters) == []


def test_hidden_and_repeated_markers_are_left_out():
    assert detected([poster(5, 1.5, 0.2), poster(5, 1.5, -0.2)]) == []
    assert detected([poster(5, 2.0)], WallWorld(box(0.5, -2.5, 1.5, -1.5))) == []


@pytest.mark.parametrize(
    ("name", "ids"),
    [("tag_01_d7_14cm.png", [1]), ("tag_245-246_d7_14cm.png", [245, 246]), ("403.jpg", [403])],
)
def test_real_stills_give_their_ids(data, name, ids):
    found = MarkerDetector(MarkerParameters()).detect(ubiquity_still(data, name))
    assert sorted(detection.id for detection in found) == ids


def test_the_real_camera_bag_gives_its_ids(data):
    with open_recording(data / "aruco" / "ubiquity" / "aruco_images.bag") as bag:
        by_type = {m.type: m.data for m in bag.messages([topic.name for topic in bag.topics])}
    parameters, warnings = CameraParameters(), []
    camera = CameraConverter(
        parameters, Frames(FrameParameters(), warnings.append), warnings.append
    )
    camera.info = by_type[messages.CAMERA_INFO]
    picture = camera.convert(by_type[messages.COMPRESSED_IMAGE], 0.0, None)
    found = MarkerDetector(MarkerParameters()).detect(picture)
    assert sorted(detection.id for detection in found) == [100, 103, 106, 107, 110, 111, 112]


def test_distances_on_the_real_charuco_board_are_within_a_tenth(data):
    ids, errors = charuco_errors(data, "choriginal.jpg")
    assert ids == list(range(17))
    assert errors.max() < 0.1
