import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.parameters import FrameParameters, ImuParameters
from sweep_slam.pipeline.sensors.heights import HeightConverter
from sweep_slam.pipeline.sensors.inertial import InertialConverter
from sweep_slam.simulation.imu import imu_message

RATE, UP = np.array([0.0, 0.0, 0.5]), np.array([0.0, 0.0, 9.80665])
ABSENT = np.r_[-1.0, np.zeros(8)]


class Bench:
    def __init__(self, turn=None, **imu):
        self.warnings = []
        frames = Frames(FrameParameters(base="base"), self.warnings.append)
        if turn is not None:
            frames.tree.add(
                builders.transform(0.0, "base", "sensor", (0.1, 0, 0.2), turn.as_quat())
            )
        self.converter = InertialConverter(ImuParameters(**imu), frames, self.warnings.append)
        self.heights = HeightConverter(frames, self.warnings.append)
        self._count = 0

    def samples(self, rate, force, count=12, **fields):
        samples = []
        for _ in range(count):
            time, self._count = self._count / 20, self._count + 1
            message = replace(imu_message(time, "/sensor", [*rate, *force]), **fields)
            samples += self.converter.convert(message, time)
        return samples

    def range(self, distance):
        header = builders.header(0.0, "sensor")
        message = builders.build(messages.RANGE, header, 1, 0.1, 0.05, 4.0, distance)
        return self.heights.convert(messages.RANGE, message, 0.0)

    def pressure(self, pressure):
        message = builders.build(messages.FLUID_PRESSURE, builders.header(0.0, ""), pressure, 0.0)
        return self.heights.convert(messages.FLUID_PRESSURE, message, 0.0)


def assert_upright(samples, count=12):
    assert len(samples) == count
    for sample in samples:
        np.testing.assert_allclose(sample.angular_velocity, RATE, atol=1e-9)
        np.testing.assert_allclose(sample.acceleration, UP, atol=1e-9)


def test_samples_are_turned_into_the_bases_axes():
    mount = Rotation.from_euler("xyz", [2.0, 0.4, -1.0])
    bench = Bench(mount)
    samples = bench.samples(*mount.inv().apply([RATE, UP]))
    assert_upright(samples)
    assert samples[0].origin == pytest.approx([0.1, 0.0, 0.2])
    assert not bench.warnings


def test_the_parameter_stands_in_for_a_transform():
    bench = Bench(mount=(0, 0, 0, math.pi, 0, 0))
    assert_upright(bench.samples(-RATE, -UP))
    assert not bench.warnings


def test_axes_and_scales_apply_after_the_mount():
    settings = {
        "gyroscope_axes": "Z, x, -y",
        "gyroscope_scale": (1, 1, 0.5),
        "accelerometer_scale": UP[2],
    }
    bench = Bench(Rotation.from_euler("z", math.pi), accelerometer_axes="y,x,-z", **settings)
    assert_upright(bench.samples([0, 1.0, 0], [0, 0, -1]))


@pytest.mark.parametrize(
    ("force", "fields"),
    [([0.0] * 3, {}), ([math.nan] * 3, {}), (UP, {"linear_acceleration_covariance": ABSENT})],
)
def test_without_accelerations_the_gyroscope_is_kept(force, fields):
    samples = Bench(Rotation.identity()).samples(RATE, force, **fields)
    assert [sample.acceleration for sample in samples] == [None] * 12


def test_accelerations_that_begin_late_are_taken_up():
    bench = Bench(Rotation.identity())
    bench.samples(RATE, [0, 0, 0])
    assert_upright(bench.samples(RATE, UP, count=40)[-12:])


@pytest.mark.parametrize("rate", [[math.nan, 0, 0], [0, math.inf, 0], [0, 0, 1e6]])
def test_one_wild_sample_is_left_out_and_changes_nothing(rate):
    bench = Bench(Rotation.identity())
    bench.samples(RATE, UP)
    assert bench.samples(rate, UP, count=1) == []
    assert_upright(bench.samples(RATE, UP))


def test_an_imu_with_no_gyroscope_is_named():
    bench = Bench(Rotation.identity())
    assert bench.samples(RATE, UP, angular_velocity_covariance=ABSENT) == []
    assert "no angular velocity" in bench.warnings[0]


def test_a_range_gives_the_bases_height():
    bench = Bench(Rotation.from_euler("y", math.pi / 2))
    assert bench.range(1.5)[0].height == pytest.approx(1.3)
    assert bench.range(math.inf) == bench.range(math.nan) == bench.range(0.0) == []


def test_a_range_sensor_that_looks_ahead_is_named():
    bench = Bench(Rotation.identity())
    assert bench.range(1.5) == []
    assert "does not look down" in bench.warnings[0]


@pytest.mark.parametrize("unit", [1, 100, 1000])
def test_twelve_pascals_less_are_a_metre_higher(unit):
    bench = Bench()
    low, high = (bench.pressure(pressure / unit)[0] for pressure in (101_000, 100_988))
    assert high.height - low.height == pytest.approx(1.0, abs=0.02)
    assert bench.pressure(0.0) == bench.pressure(math.nan) == []
