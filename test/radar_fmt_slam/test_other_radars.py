"""Radars that are not as their profile says."""

import itertools
from functools import cache

import numpy as np
import pytest

from benchmarks import faults
from benchmarks.long_runs import laps_of
from benchmarks.radar import boat_row, free_in_buildings
from sweep_slam import InputError, Mapper, load_settings, map_recording, write_result
from sweep_slam.messages import IMAGE
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.simulation.radar import K2PI, Receiver
from sweep_slam.simulation.scenarios.k2pi import k2pi_scene, k2pi_simulation
from sweep_slam.simulation.simulation import EPOCH
from test.support.replay import Replay, changed, position_errors

NO_ODOMETRY = {"odometry.enabled": False}


@cache
def drive(receiver=K2PI):
    """The first 300 m of the long course."""
    simulation = k2pi_simulation("k2pi", 2, receiver=receiver)
    messages = simulation.messages([topic.name for topic in simulation.topics])
    return simulation, list(itertools.takewhile(lambda m: m.arrival < EPOCH + 38, messages))


@pytest.mark.parametrize(
    "receiver",
    [
        Receiver(chirps_per_row=1),
        Receiver(rows_are_range=True, cut_off=6.0),
        Receiver(scale="linear"),
        Receiver(doppler=-0.267),
    ],
    ids=["360 azimuths", "rows of range, cut off", "linear", "Doppler reversed"],
)
def test_a_receiver_is_learnt_and_its_calibration_file_serves_again(receiver, tmp_path):
    simulation, held = drive(receiver)
    result = map_recording(Replay(held), "rolam", robot="k2pi", overrides=NO_ODOMETRY)
    assert position_errors(simulation, result)[-1] < 1.5
    learnt = result.report["calibration"]
    assert learnt["radar.doppler"] == pytest.approx(receiver.doppler, abs=0.025)
    assert learnt["radar.rows"] == ("range" if receiver.rows_are_range else "azimuth")
    assert sum("shift by" in text for text in result.report["warnings"]) == (receiver.doppler < 0)
    write_result(result, tmp_path)
    again = map_recording(
        Replay(held),
        "rolam",
        robot="k2pi",
        config=tmp_path / "calibration.yaml",
        overrides=NO_ODOMETRY,
    )
    assert again.poses == pytest.approx(result.poses)


def test_odometry_gives_the_direction_and_the_bin_size():
    simulation = k2pi_simulation("k2pi_short", 0)
    held = Replay(simulation.messages([topic.name for topic in simulation.topics]))
    result = map_recording(held, "rolam", overrides={"radar.range_offset": 3.0})
    learnt = result.report["calibration"]
    assert learnt["radar.direction"] == "counterclockwise"
    assert learnt["radar.bin_size"] == pytest.approx(0.6, rel=0.05)
    with pytest.raises(InputError, match=r"set radar\.bin_size"):
        map_recording(held, "rolam", overrides=NO_ODOMETRY)


def test_a_bin_size_that_stays_a_guess_is_not_good():
    result = map_recording(Replay(drive()[1]).changed(faults.piece(0, 0.1)), "rolam")
    assert "radar.bin_size" in " ".join(result.report["verdict"]["reasons"])


def test_the_users_own_constant_is_kept():
    overrides = {"radar.doppler": 0.0, **NO_ODOMETRY}
    result = map_recording(Replay(drive()[1]), "rolam", robot="k2pi", overrides=overrides)
    assert result.report["metrics"]["radar"]["doppler"] == 0
    assert any("Your own setting is kept" in text for text in result.report["warnings"])


def test_echoes_that_are_fixed_to_the_sensor_do_not_hold_it_in_place():
    simulation, held = drive()
    rng, clutter = np.random.default_rng(0), np.zeros((120, 162), np.uint8)
    clutter[rng.integers(120, size=300), rng.integers(1, 6, size=300)] = 220
    held = [
        changed(m, data=np.maximum(m.data.data, clutter.ravel())) if m.type == IMAGE else m
        for m in held
    ]
    result = map_recording(Replay(held), "rolam", robot="k2pi", overrides=NO_ODOMETRY)
    assert position_errors(simulation, result)[-1] < 1.5


def test_the_inside_of_buildings_stays_unknown():
    simulation, held = drive()
    result = map_recording(Replay(held), "rolam", robot="k2pi")
    start = planar_poses(simulation.truth(result.stamps[:1]))[0]
    assert free_in_buildings(result, k2pi_scene("k2pi", 2).walls, start) < 0.1
    assert np.mean(result.map.grid.values_at(result.poses[:, :2]) == 0) > 0.9


@pytest.mark.parametrize("backend", ["radar_fmt", "rolam"])
def test_a_boat_is_followed_with_no_options(data, backend):
    _, error, end, grade = boat_row(backend)
    assert (error < 10, 135 < end < 170, grade) == (True, True, "good")


@pytest.mark.parametrize("live", [False, True])
def test_a_vehicle_that_is_put_back_on_mapped_ground_is_found_again(live):
    held = drive()[1]
    mount, images = held[0], [m for m in held if m.type == IMAGE]
    again = [
        changed(old, header=new.data.header)._replace(arrival=new.arrival)
        for old, new in zip(images[8:20], images[25:])
    ]
    mapper = Mapper(load_settings("rolam", robot="k2pi", overrides=NO_ODOMETRY), live=live)
    mapper.push_all([mount, *images[:25], *again])
    mapper.finish()
    result = mapper.result()
    assert result.report["metrics"]["submaps_joined"] == 1
    assert result.poses[26:, :2] == pytest.approx(result.poses[9:20, :2], abs=1.0)


def test_the_state_stops_growing_after_the_first_lap():
    simulation = laps_of("rolam", 3)
    mapper, sizes = Mapper(load_settings("rolam", robot="k2pi")), []
    held = list(simulation.messages([topic.name for topic in simulation.topics]))
    for part in (held[: len(held) // 2], held[len(held) // 2 :]):
        mapper.push_all(part)
        state = mapper.result().state
        sizes.append((len(state["graph_poses"]), len(state["keyframe_nodes"])))
    assert sizes[1] == pytest.approx(sizes[0], abs=2)
