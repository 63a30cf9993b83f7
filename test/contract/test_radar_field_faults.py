"""The faults of clocks, frames and odometry, given to each radar back end."""

import numpy as np
import pytest

from sweep_slam import map_recording
from sweep_slam.messages import IMAGE, stamp_of
from test.support.replay import Replay, position_errors, simulated, with_headers

pytestmark = pytest.mark.parametrize("backend", ["radar_fmt", "rolam"])


def on_sweeps(**changes):
    return lambda message: with_headers(message, **changes) if message.type == IMAGE else message


FAULTS = {
    "zero stamps": on_sweeps(stamp=lambda stamp: 0.0),
    "clocks months apart": on_sweeps(stamp=lambda stamp: stamp - 1e7),
    "leading slashes": on_sweeps(frame=lambda frame: "/" + frame),
    "no odometry": lambda message: None if message.topic in ("/odom", "/tf") else message,
    "no transform": lambda message: None if message.topic == "/tf_static" else message,
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_leaves_the_path_right(backend, name):
    simulation, messages = simulated("k2pi_short")
    result = map_recording(Replay(filter(None, map(FAULTS[name], messages))), backend, robot="k2pi")
    stamps = np.array([stamp_of(m.data) for m in messages if m.type == IMAGE])
    assert position_errors(simulation, result, stamps).max() < 2.5


def test_a_looping_bag_starts_again_and_keeps_the_first_map(backend):
    simulation, messages = simulated("k2pi_short")
    again = [m._replace(arrival=m.arrival + 100) for m in messages[: len(messages) // 3]]
    result = map_recording(Replay([*messages, *again]), backend, robot="k2pi")
    assert list(result.other_passes) == [2]
    assert position_errors(simulation, result).max() < 2.5
