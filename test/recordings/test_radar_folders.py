"""Radar data sets are told by their layout."""

import cv2
import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam import load_settings, map_recording
from sweep_slam.messages import stamp_of
from sweep_slam.recordings.radar_folders import TOPIC, open_radar_folder, polar_image
from test.support.radar import converted, measurements_of


def write(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), pixels)


def with_row_headers(microseconds, bins):
    times = (microseconds + 625 * np.arange(400)).astype("<i8")[:, None].view(np.uint8)
    encoders = (14 * np.arange(400)).astype("<u2")[:, None].view(np.uint8)
    return np.hstack([times, encoders, np.full((400, 1), 255), np.zeros((400, bins))]).astype("u1")


def stamps(recording):
    return [stamp_of(message.data) for message in recording.messages([TOPIC])]


@pytest.mark.parametrize(
    ("bins", "name", "bin_size"),
    [(3768, "Oxford", 0.0438), (3360, "Boreas", 0.0596), (6848, "Boreas", 0.04381)],
)
def test_row_headers_give_the_first_azimuths_time(tmp_path, bins, name, bin_size):
    write(tmp_path / "radar/1600000000125000.png", with_row_headers(1600000000000001, bins))
    for folder in (tmp_path, tmp_path / "radar"):
        recording = open_radar_folder(folder)
        assert recording.format.startswith(name)
        assert recording.implied["radar.bin_size"] == bin_size
        assert stamps(recording) == [1600000000.000001]


def test_mulran_is_timed_by_its_file_names(tmp_path):
    write(tmp_path / "sensor_data/radar/polar/1561000444390857630.png", np.zeros((3360, 400), "u1"))
    recording = open_radar_folder(tmp_path)
    assert recording.implied["radar.bin_size"] == 0.0595
    assert stamps(recording) == [1561000444.390858]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_radiate_is_timed_by_its_list(tmp_path, encoding):
    for number in (1, 2):
        write(tmp_path / f"Navtech_Polar/00000{number}.png", np.zeros((576, 400), "u1"))
    lines = "Frame: 000001 Time: 1574859771.77525228\r\n\r\n"
    lines += "Frame: 000002\tTime: 1574859771.800000000 \r\n"
    (tmp_path / "Navtech_Polar.txt").write_bytes(lines.encode(encoding))
    assert stamps(open_radar_folder(tmp_path)) == pytest.approx(
        [1574859771.077525, 1574859771.8], abs=1e-5
    )


def test_a_damaged_file_is_named_and_left_out(tmp_path):
    (tmp_path / "1.png").write_bytes(b"\x89PNG cut short")
    with pytest.raises(InputError, match="damaged"):
        open_radar_folder(tmp_path)
    write(tmp_path / "2.png", np.zeros((576, 400), "u1"))
    recording = open_radar_folder(tmp_path)
    assert len(stamps(recording)) == 1
    assert "1.png is damaged" in recording.warnings[0]


def test_other_folders_are_not_radar_and_other_images_need_their_geometry(tmp_path):
    write(tmp_path / "map.png", np.zeros((90, 200), "u1"))
    assert open_radar_folder(tmp_path) is None
    write(tmp_path / "1.png", np.zeros((90, 200), "u1"))
    with pytest.raises(InputError, match=r"radar\.bin_size"):
        map_recording(tmp_path, "rolam")


@pytest.mark.parametrize(
    ("folder", "profile"),
    [("oxford", "oxford"), ("radiate", "radiate"), ("mulran_static_pair", "mulran")],
)
def test_real_folders_imply_their_profile(data, folder, profile):
    recording = open_radar_folder(data / "radar" / folder)
    assert load_settings(implied=recording.implied).shared == load_settings(robot=profile).shared
    assert len(measurements_of(data / "radar" / folder)[0].azimuths) == 400


def test_oxford_images_without_their_headers_give_the_same_bearings(data):
    recording = open_radar_folder(data / "radar/oxford")
    message = next(recording.messages([TOPIC]))
    bare = polar_image(1.0, message.data.data.reshape(400, -1)[:, 11:].T)
    whole, cut = (
        converted([m], recording.implied)[0] for m in (message, message._replace(data=bare))
    )
    assert np.array_equal(whole.power, cut.power)
    assert np.allclose(np.exp(1j * whole.azimuths), np.exp(1j * cut.azimuths), atol=2e-3)


def test_an_unknown_width_in_oxfords_layout_is_asked_about(tmp_path):
    write(tmp_path / "radar/1600000000000001.png", with_row_headers(1600000000000001, 942))
    with pytest.raises(InputError, match=r"radar\.bin_size"):
        map_recording(tmp_path, "rolam")


def test_mulran_is_found_in_oxfords_form(tmp_path):
    pixels = with_row_headers(1564718964139967, 3360)
    write(tmp_path / "sensor_data/radar/polar_oxford_form/1564718964139967887.png", pixels)
    recording = open_radar_folder(tmp_path)
    assert (recording.format, recording.implied["radar.bin_size"]) == ("MulRan folder", 0.0595)
