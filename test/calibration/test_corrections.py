"""Each kind of fault is corrected from the first scan, and said once."""

import math
from functools import cache

import numpy as np
import pytest

from benchmarks import faults, inertial_rigs
from benchmarks.calibration import aligned_error
from sweep_core.maps import OCCUPIED
from sweep_slam import Mapper, load_settings, map_recording, message_builders, write_result
from sweep_slam.messages import TRANSFORMS, Message
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.simulation.driving import Drive, drive_through
from sweep_slam.simulation.imu import imu_message
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.handheld import handheld
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import EPOCH, laser_simulation
from sweep_slam.simulation.world import WallWorld
from test.support.replay import LASER_BACKENDS, Replay, changed, position_errors, simulated


@cache
def with_gyroscope():
    simulation, messages = simulated("room")
    times = np.arange(0.0, simulation.drive.duration, 0.02)
    poses = simulation.drive.at(times)
    rates = np.gradient(np.unwrap(poses[:, 2]), times)
    forces = np.gradient(np.gradient(poses[:, :2] @ (1, 1j), times), times) * np.exp(
        -1j * poses[:, 2]
    )
    samples = [
        imu_message(EPOCH + time, "base_footprint", [0, 0, rate, force.real, force.imag, 9.81])
        for time, rate, force in zip(times.tolist(), rates.tolist(), forces.tolist())
    ]
    imu = [Message("/imu", "sensor_msgs/msg/Imu", EPOCH + t, m) for t, m in zip(times, samples)]
    return simulation, sorted([*messages, *imu], key=lambda message: message.arrival)


def mapped(fault, backend="hector", source=with_gyroscope, **options):
    simulation, messages = source()
    result = map_recording(Replay(fault(list(messages))), backend, **options)
    return result, position_errors(simulation, result).max()


def room():
    return simulated("room")


# The fault, words of its one warning, and the settings that are found.
FAULTS = {
    "millimetres": (faults.laser_units(1000), "millimetres", {"scan.range_scale": 0.001}),
    "feet": (faults.laser_units(3.281, True), "in feet", {"scan.range_scale": 0.3048}),
    "degrees": (faults.laser_degrees(), "degrees", {"scan.angle_scale": math.radians(1)}),
    "mirrored": (faults.laser_turned(0, True), "laser is mirrored", {"scan.mirrored": True}),
    "backwards": (faults.laser_turned(math.pi), "faces 180°", {"scan.yaw_offset": math.pi}),
    "askew": (faults.laser_turned(0.6), "laser faces", {"scan.yaw_offset": -0.6}),
    "first beam": (faults.laser_rolled(0.3), "starts at", {"scan.sweep_start": 0.3}),
    "body": (
        faults.laser_body(math.pi, 1.0, 0.2),
        "own body",
        {"scan.masked_sectors": [2.6, -2.6]},
    ),
    "dropouts": (faults.laser_dropouts(0.2), "missed echo", {"scan.clear_range": 0}),
    "turns": (faults.odometry_scaled(turn=2.2), "each turn", {"odometry.turn_scale": 0.46}),
    "wheels swapped": (faults.odometry_scaled(turn=-1), "wrong sign", {"odometry.turn_scale": -1}),
    "reversed": (faults.odometry_scaled(-0.5), "each distance", {"odometry.distance_scale": -2}),
    "drift": (faults.odometry_scaled(drift=0.4), "veers", {"odometry.drift": -0.4}),
    "delay": (faults.odometry_scaled(delay=0.7), "late", {"odometry.delay": 0.7}),
    "frozen": (faults.odometry_at_times(0, 1, 0), "stands still", {"odometry.enabled": False}),
    "frozen at times": (faults.odometry_at_times(0.3, 0.35, 0), "stands still", {}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_corrected_and_said_once(name):
    fault, words, settings = FAULTS[name]
    result, error = mapped(fault)
    assert error < 0.05
    (warning,) = result.report["warnings"]
    assert words in warning
    for key, value in settings.items():
        assert f"{key}=" in warning
        assert result.report["calibration"][key] == pytest.approx(value, rel=0.07)


@pytest.mark.parametrize("backend", LASER_BACKENDS[1:])
@pytest.mark.parametrize("name", ["mirrored", "body", "turns"])
def test_every_back_end_gains(backend, name):
    result, error = mapped(FAULTS[name][0], backend)
    assert error < 0.07
    assert len(result.report["warnings"]) == 1


def test_sound_sensors_are_left_alone():
    result, _ = mapped(list)
    assert not result.report["warnings"]
    assert set(result.report["calibration"]) <= {"scan.timing", "scan.time_offset"}


def test_with_no_gyroscope_both_suspects_are_named():
    (warning,) = mapped(FAULTS["mirrored"][0], source=room)[0].report["warnings"]
    assert "odometry" in warning
    assert "scan.mirrored=true" in warning


def test_what_the_user_set_is_questioned_and_kept():
    result, _ = mapped(FAULTS["turns"][0], overrides={"odometry.turn_scale": 1.0})
    assert "odometry.turn_scale=0.4" in "".join(result.report["warnings"])
    assert result.report["calibration"]["odometry.turn_scale"] == 1.0


def test_it_can_be_switched_off():
    result, error = mapped(FAULTS["mirrored"][0], overrides={"calibration.enabled": False})
    assert error > 1.0
    assert result.report["calibration"] == {}


def test_its_file_makes_the_corrections_permanent(tmp_path):
    def fault(messages):
        return FAULTS["millimetres"][0](FAULTS["body"][0](FAULTS["turns"][0](messages)))

    first, _ = mapped(fault)
    write_result(first, tmp_path)
    again, error = mapped(fault, config=tmp_path / "calibration.yaml")
    assert (len(first.report["warnings"]), again.report["warnings"]) == (3, [])
    assert error < 0.05
    assert again.report["calibration"].items() >= first.report["calibration"].items()


def test_motion_on_another_transform_is_found():
    def fault(messages):
        def moved(link):
            names = {"odom": "base_footprint", "base_footprint": "base_link"}
            header = changed(
                Message("", "", 0, link.header), frame_id=names[link.header.frame_id]
            ).data
            child = names.get(link.child_frame_id, link.child_frame_id)
            return message_builders.build(link.__msgtype__, header, child, link.transform)

        return [
            changed(m, transforms=[moved(t) for t in m.data.transforms])
            if m.type == TRANSFORMS
            else m
            for m in messages
            if m.topic != "/odom"
        ]

    result, error = mapped(fault, source=room)
    assert error < 0.05
    assert result.report["metrics"]["odometry"] == "tf"
    assert ["'base_footprint' to 'base_link'" in text for text in result.report["warnings"]] == [
        True
    ]


@pytest.mark.parametrize("name", ["mirrored", "turns"])
def test_a_live_mapper_maps_its_first_messages_again(name):
    simulation, messages = with_gyroscope()
    said = []
    mapper = Mapper(load_settings(), live=True, on_warning=said.append)
    placed = [t for message in FAULTS[name][0](messages) for t in mapper.push(message)]
    placed += mapper.flush()
    mapper.finish()
    result = mapper.result()
    assert [tracked.stamp for tracked in placed] == result.stamps.tolist()
    assert position_errors(simulation, result).max() < 0.05
    assert [FAULTS[name][1] in text for text in said] == [True], said


@pytest.mark.parametrize(("seed", "live"), [(0, True), (26, False)])  # 26 turns by coning too
def test_a_swaying_rig_is_not_taken_for_a_wrong_gyroscope(seed, live):
    mapper = Mapper(load_settings(), live=live)
    for message in inertial_rigs.record(handheld(seed=seed), end=26):
        mapper.push(message)
    assert [text for text in mapper.warnings if "no odometry" not in text] == []


def test_a_swaying_rigs_imu_is_turned_until_the_path_bears_it_out():
    simulation, messages = simulated("handheld", seed=1)
    result = map_recording(Replay(inertial_rigs.turned(messages, 0, 0, 180)))
    assert inertial_rigs.path_error(simulation, result) < 0.01
    assert result.report["calibration"]["imu.gyroscope_axes"] == "-x,-y,z"


def test_a_long_wait_before_driving_does_not_use_up_the_replay():
    lap = drive_through([(1, 0.9), (4, 0.9), (3.7, 3.4)], 0.26, 1.8).poses
    poses = np.vstack([np.tile(lap[0], (40_000, 1)), lap])
    drive = Drive(np.arange(len(poses)) * 0.01, poses)
    simulation = laser_simulation("wait", WallWorld(room_walls()), drive, ROBOTS["waffle_pi"], 0)
    messages = faults.laser_turned(1.0)(
        list(simulation.messages([t.name for t in simulation.topics]))
    )
    mapper = Mapper(load_settings(), live=True)
    placed = [t.stamp for message in messages for t in mapper.push(message)]
    result = mapper.result()
    assert placed == result.stamps.tolist()
    assert len(result.poses) == len(placed) > 2000
    assert position_errors(simulation, result).max() < 0.08


def test_a_mapper_that_cannot_go_back_keeps_the_mirrored_map_apart():
    simulation, messages = with_gyroscope()
    earlier = []
    mapper = Mapper(load_settings(), live=True, on_restart=earlier.append)
    mapper.reset()
    for message in FAULTS["mirrored"][0](messages):
        mapper.push(message)
    result = mapper.result()
    assert len(earlier) == 1
    assert (result.map.grid.cells == OCCUPIED).sum() > 300
    assert (
        aligned_error(tum_rows(result.stamps, result.poses), simulation.truth(result.stamps)) < 0.03
    )


@pytest.mark.parametrize(
    ("rate", "force", "words"),
    [
        (np.diag([1, -1, -1]), np.diag([1, -1, -1]), "other axes"),
        (np.diag([-1, 1, 1]), np.eye(3), "gyroscope reversed or swapped"),
        (np.eye(3)[[2, 0, 1]], np.eye(3), "gyroscope reversed or swapped"),
        (np.eye(3) * 57.3, np.eye(3) / 9.81, "in g and gives its rates in degrees"),
    ],
    ids=["upside down", "roll reversed", "rates swapped", "units"],
)
def test_an_imu_is_corrected_and_used(rate, force, words):
    result, error = mapped(faults.imu(rate, force), source=lambda: simulated("handheld"))
    assert error < 0.05
    assert [words in text for text in result.report["warnings"] if "IMU" in text] == [True]
