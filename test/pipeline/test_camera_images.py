from dataclasses import replace

import cv2
import numpy as np
import pytest

from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import CameraParameters, FrameParameters
from sweep_slam.pipeline.sensors.camera import CameraConverter
from sweep_slam.pipeline.sensors.images import UnreadableImageError, grey_pixels
from sweep_slam.simulation.camera import Camera

GREY = np.arange(48, dtype=np.uint8).reshape(6, 8) * 5
HALF = np.full_like(GREY, 128)


def raw(pixels=GREY, encoding="mono8", big=False, padding=0, frame="camera"):
    rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)))
    fields = (*pixels.shape[:2], encoding, big, rows.shape[1], rows.ravel())
    return builders.build(messages.IMAGE, builders.header(1.0, frame), *fields)


def compressed(data):
    return builders.build(messages.COMPRESSED_IMAGE, builders.header(1.0, "camera"), "png", data)


@pytest.mark.parametrize(
    "message",
    [
        raw(padding=3),
        raw(np.dstack([GREY] * 3), "bgr8"),
        raw(np.dstack([GREY] * 4), "rgba8"),
        raw(np.dstack([HALF, GREY]), "yuv422"),
        raw(np.dstack([GREY, HALF]), "yuv422_yuy2"),
        raw((GREY.astype(int) * 257 // 2 * 2).astype(">u2"), "mono16", big=True),
        raw((GREY / 255).astype("<f4"), "32FC1"),
        compressed(cv2.imencode(".png", GREY)[1].ravel()),
    ],
)
def test_every_encoding_gives_the_same_grey_levels(message):
    assert np.array_equal(grey_pixels(message), GREY)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (raw(encoding="h264"), "h264"),
        (replace(raw(), height=7), "fewer bytes"),
        (replace(raw(), height=0), "empty"),
        (replace(raw(), height=10**5, width=10**5), "limit"),
        (compressed(np.empty(0, np.uint8)), "damaged"),
        (compressed(cv2.imencode(".png", GREY)[1].ravel()[:45]), "damaged"),
    ],
)
def test_an_unreadable_image_is_refused_with_its_cause(message, cause):
    with pytest.raises(UnreadableImageError, match=cause):
        grey_pixels(message)


def converter(mount=(0.0,) * 6, **info):
    parameters, warnings = CameraParameters(mount=mount), []
    frames = Frames(FrameParameters(), warnings.append)
    frames.base = "base"
    camera = CameraConverter(parameters, frames, warnings.append)
    camera.info = replace(Camera().info(1.0), **info)
    return camera, frames, warnings


@pytest.mark.parametrize(
    ("frame", "rotation", "pitch", "looks"),
    [
        ("camera_optical", (-0.5, 0.5, -0.5, 0.5), 0.0, (1, 0, 0)),
        ("camera", (-0.5, 0.5, -0.5, 0.5), 0.0, (1, 0, 0)),
        ("camera_link", builders.yaw_quaternion(np.pi / 2), 0.0, (0, 1, 0)),
        ("camera_optical", (0.0, 0.0, 0.0, 1.0), 0.0, (0, 0, 1)),
        ("camera_optical", None, 0.0, (1, 0, 0)),
        ("camera", None, -np.pi / 2, (0, 0, 1)),
    ],
)
def test_the_optical_axis_is_found_from_any_kind_of_mount(frame, rotation, pitch, looks):
    camera, frames, _ = converter(mount=(0.1, 0.0, 0.2, 0.0, pitch, 0.0))
    if rotation:
        frames.tree.add(builders.transform(1.0, "base", frame, (0.1, 0.0, 0.2), rotation))
    mount = camera.convert(raw(frame=frame), 1.0, None).mount
    assert mount[:3, 2] == pytest.approx(looks, abs=1e-9)
    assert mount[:3, 3] == pytest.approx((0.1, 0.0, 0.2))


def test_the_calibration_is_fitted_to_the_image_and_to_opencv():
    picture = converter(d=np.array([0.1, 0.2]))[0].convert(raw(), 1.0, None)
    assert picture.camera_matrix[0, 0] == pytest.approx(530 * 8 / 640)
    assert picture.distortion.tolist() == [0.1, 0.2] + [0.0] * 12


def test_a_fisheye_image_is_straightened():
    pixels, angle = np.zeros((480, 640), np.uint8), 0.5
    pixels[:, round(319.5 + 530 * angle)] = 255
    camera = converter(distortion_model="equidistant", d=np.zeros(4))[0]
    picture = camera.convert(raw(pixels), 1.0, None)
    assert picture.pixels[240].argmax() == pytest.approx(319.5 + 530 * np.tan(angle), abs=1.5)


def test_a_calibration_that_never_comes_is_missed_only_after_a_while():
    camera, _, warnings = converter()
    camera.info = None
    assert camera.convert(raw(), 1.0, None) is None
    assert warnings == []
    assert not any(camera.convert(raw(), 1.0, None) for _ in range(20))
    assert "not calibrated" in warnings[0]


@pytest.mark.parametrize(("encoding", "gain"), [("bayer_rggb8", 1), ("bayer_gbrg16", 257)])
def test_a_bayer_mosaic_of_one_colour_is_one_grey(encoding, gain):
    mosaic = np.tile([[200, 100], [100, 40]], (3, 4)) * gain
    assert np.ptp(grey_pixels(raw(mosaic.astype("<u2" if gain > 1 else "u1"), encoding))) == 0


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_white_is_the_top_of_the_bits_in_use(bits):
    wide = (GREY / 255 * (2**bits - 1)).round().astype("<u2")
    assert np.array_equal(grey_pixels(raw(wide, "mono16"), stretch=True), GREY)
