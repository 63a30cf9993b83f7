"""Every kind of radar message gives the same sweep."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam import message_builders, messages
from sweep_slam.messages import Message
from sweep_slam.recordings.decoding import newest_types
from sweep_slam.recordings.radar_folders import polar_image
from test.support.radar import converted

GEOMETRY = {"radar.bin_size": 0.5, "radar.period": 0.25}
POWER = np.zeros((100, 160), np.uint8)
POWER[25, 40] = 255  # a quarter of the way round, at 20.25 m


def sweeps_of(kind, datas, **radar):
    held = [Message("/radar", kind, 10.0 + 0.25 * index, data) for index, data in enumerate(datas)]
    return converted(held, {**GEOMETRY, **{f"radar.{key}": value for key, value in radar.items()}})


def echo_in(sweep):
    """x, y and time."""
    row, column = np.unravel_index(sweep.power.argmax(), sweep.power.shape)
    distance, azimuth = sweep.first_range + column * sweep.bin_size, sweep.azimuths[row]
    values = distance * math.cos(azimuth), distance * math.sin(azimuth), sweep.offsets[row]
    return pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("pixels", [POWER, POWER.T], ids=["azimuth rows", "range rows"])
@pytest.mark.parametrize(("direction", "y"), [("clockwise", -20.25), ("counterclockwise", 20.25)])
def test_an_image_is_read_in_either_orientation_and_direction(pixels, direction, y):
    (sweep,) = sweeps_of(messages.IMAGE, [polar_image(10.0, pixels)], direction=direction)
    assert echo_in(sweep) == (0, y, 0.0625)


def test_the_orientation_can_be_stated():
    (sweep,) = sweeps_of(messages.IMAGE, [polar_image(10.0, POWER[:, :60].T)], rows="range")
    assert echo_in(sweep) == (0, -20.25, 0.0625)


def test_an_antenna_upside_down_is_not_mirrored():
    (sweep,) = sweeps_of(messages.IMAGE, [polar_image(10.0, POWER)], mount=[1, 0, 2, math.pi, 0, 0])
    assert echo_in(sweep) == (0, 20.25, 0.0625)
    assert sweep.origin.tolist() == [1, 0, 2]


def test_the_period_comes_from_the_stamps_if_it_is_not_set():
    images = [polar_image(10.0 + 0.4 * index, POWER) for index in range(3)]
    assert echo_in(sweeps_of(messages.IMAGE, images, period=0)[0]) == (0, -20.25, 0.1)


def test_unknown_geometry_names_the_parameters_to_set():
    with pytest.raises(InputError, match=r"--robot.*radar\.bin_size.*radar\.direction"):
        sweeps_of(messages.IMAGE, [polar_image(10.0, POWER)], bin_size=0)


def test_a_damaged_image_is_skipped_with_a_warning():
    cut, warnings = replace(polar_image(10.0, POWER), data=POWER[0]), []
    assert not converted([Message("/radar", messages.IMAGE, 10.0, cut)], GEOMETRY, warnings.append)
    assert any("fewer bytes" in warning for warning in warnings)


@pytest.mark.parametrize("size", [5600, 16000])
def test_a_b_scan_gives_its_own_bearings_and_times_about_its_middle(size):
    encoders = ((size // 4 + size // 100 * np.arange(100)) % size).astype(np.uint16)
    stamps = (1_700_000_000_000_000_000 + 5_000_000 * np.arange(100)).astype(np.uint64)
    scan = newest_types().types[messages.RADAR_B_SCAN](polar_image(10.0, POWER), encoders, stamps)
    assert echo_in(sweeps_of(messages.RADAR_B_SCAN, [scan])[0]) == (-20.25, 0, -0.12)


def test_the_drivers_plain_image_is_stamped_at_the_end_of_its_turn():
    image = Message("/radar_data/b_scan_image", messages.IMAGE, 10.0, polar_image(10.0, POWER))
    assert echo_in(converted([image], GEOMETRY)[0]) == (0, -20.25, 0.0625 - 0.25)


def test_faint_noise_is_not_taken_for_row_headers():
    rng = np.random.default_rng(0)
    images = [
        polar_image(10 + 0.25 * k, rng.integers(5, 7, (100, 160), np.uint8)) for k in range(60)
    ]
    sweeps = sweeps_of(messages.IMAGE, images, rows="azimuth", min_range=0)
    assert {sweep.power.shape for sweep in sweeps} == {(100, 160)}


@pytest.mark.parametrize("sense", [1, -1])
def test_sectors_are_joined_into_turns(sense):
    types, step = newest_types().types, sense * math.tau / 100
    duration, echo = (
        types["builtin_interfaces/msg/Duration"],
        types["marine_sensor_msgs/msg/RadarEcho"],
    )
    sectors = [
        types[messages.RADAR_SECTOR](
            header=message_builders.header(10.0 + 0.01 * first, "radar"),
            angle_start=first * step % math.tau,
            angle_increment=step,
            time_increment=duration(0, 10_000_000),
            scan_time=duration(1, 0),
            range_min=0.25,
            range_max=79.75,
            intensities=[echo(np.float32(row / 255)) for row in POWER[first % 100 :][:10]],
        )
        for first in range(0, 250, 10)
    ]
    sweeps = sweeps_of(messages.RADAR_SECTOR, sectors, bin_size=0)
    assert [sweep.time for sweep in sweeps] == [10.0, 11.0]
    assert echo_in(sweeps[1]) == (0, sense * 20.25, 0.25)
