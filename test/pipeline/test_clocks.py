import numpy as np
import pytest

from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack
from sweep_slam.pipeline.time.clocks import StreamClock

ARRIVALS = 1000 + 0.1 * np.arange(40)


def with_fault(where, value):
    stamps = ARRIVALS - 0.02
    stamps[where] = value(stamps[where])
    return stamps


@pytest.mark.parametrize(
    "stamps",
    [
        with_fault(slice(None), lambda t: 0 * t),
        with_fault(slice(10, 15), lambda t: 0 * t),
        with_fault(slice(10, 15), lambda t: t[0]),
        with_fault(10, lambda t: t - 0.5),
        with_fault(10, lambda t: t + 1e6),
        with_fault(10, lambda t: t - 500),
        with_fault(slice(10, None), lambda t: t + 3600),
        with_fault(slice(10, None), lambda t: t - 500),
    ],
)
def test_time_runs_steadily_whatever_the_stamps(stamps):
    clock = StreamClock()
    times = [clock.read(stamp, arrival) for stamp, arrival in zip(stamps, ARRIVALS)]
    assert np.diff(times) == pytest.approx(0.1, abs=1e-6)


def test_a_real_pause_stays_a_pause():
    clock = StreamClock()
    times = [clock.read(time, time) for time in (1.0, 1.1, 60.0, 60.1)]
    assert times == [1.0, 1.1, 60.0, 60.1]


def straight_track(places):
    track = OdometryTrack()
    for index, x in enumerate(places):
        track.add(0.1 * index, x, 0.0, 0.0)
    return track


@pytest.mark.parametrize("places", [[0, 0.1, 0.2, 0.3, 900, 0.5], [0, 0.1, 0.2, 0.3, 900, 900.1]])
def test_odometry_coasts_over_a_jump(places):
    assert straight_track(places).newest() == pytest.approx([0.5, 0, 0])


def test_a_fast_car_is_no_jump():
    assert straight_track(3.0 * np.arange(9)).jumps == 0


def test_odometry_is_not_invented_far_beyond_its_end():
    track = straight_track([0.0, 0.1, 0.2])
    assert track.pose_at(0.3) == pytest.approx([0.3, 0, 0])
    assert track.pose_at(1.0) is None
