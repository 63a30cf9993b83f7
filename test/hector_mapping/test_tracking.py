from dataclasses import replace

import numpy as np
import pytest

from sweep_core.backend import Status
from sweep_core.geometry import between
from sweep_slam import Mapper, load_settings, map_recording
from sweep_slam.messages import stamp_of
from test.support.replay import Replay, changed, position_errors, simulated

PAPER = {"loop_closure.enabled": False, "hector.surfaces": False}


@pytest.mark.parametrize("robot", ["waffle_pi", "burger", "hokuyo"])
@pytest.mark.parametrize("overrides", [{}, {"odometry.enabled": False}, PAPER], ids=str)
def test_a_room_is_tracked_to_centimetres(robot, overrides):
    simulation, messages = simulated("room", robot)
    result = map_recording(Replay(messages), overrides=overrides)
    assert position_errors(simulation, result).mean() < 0.04


def test_odometry_that_reports_reversing_is_overruled():
    def reversed_position(message):
        pose = message.data.pose.pose
        position = replace(pose.position, x=-pose.position.x, y=-pose.position.y)
        return changed(
            message, pose=replace(message.data.pose, pose=replace(pose, position=position))
        )

    simulation, messages = simulated("room")
    faulty = [reversed_position(m) if m.topic == "/odom" else m for m in messages]
    assert position_errors(simulation, map_recording(Replay(faulty))).max() < 0.12


@pytest.mark.parametrize("loops", [True, False])
def test_scans_of_another_place_are_lost_and_leave_the_map_alone(loops):
    simulation, messages = simulated("room")
    mapper, statuses, count = (
        Mapper(load_settings(overrides={"loop_closure.enabled": loops})),
        [],
        0,
    )
    for message in messages:
        count += message.topic == "/scan"
        if message.topic == "/scan" and 100 < count <= 108:
            message = changed(message, ranges=np.full(360, 0.45, dtype=np.float32))
        statuses += [tracked.estimate.status for tracked in mapper.push(message)]
    mapper.finish()
    result = mapper.result()
    assert statuses[100:108] == [Status.LOST] * 8
    assert Status.LOST not in statuses[:100] + statuses[108:]
    assert position_errors(simulation, result).max() < 0.12
    assert not ((result.state["archive_keys"] >= 100) & (result.state["archive_keys"] < 108)).any()


def test_uncertainty_grows_along_a_bare_corridor_and_not_across_it():
    mapper = Mapper(load_settings())
    estimates = [tracked.estimate for tracked in mapper.push_all(simulated("bare_corridor")[1])]
    early, late = estimates[150], estimates[450]
    assert late.status is Status.WEAK
    assert late.covariance[0, 0] > 2 * early.covariance[0, 0] > 100 * late.covariance[1, 1]


def test_known_poses_follow_odometry_exactly():
    _, messages = simulated("room")
    mapper = Mapper(load_settings(overrides={"hector.known_poses": True}))
    tracked = mapper.push_all(messages)
    assert tracked[0].stamp == next(stamp_of(m.data) for m in messages if m.topic == "/scan")
    assert tracked[-1].estimate.pose == pytest.approx(
        between(tracked[0].sweep.odometry, tracked[-1].sweep.odometry)
    )


@pytest.mark.parametrize("rate", [1, 20])
def test_odometry_bridges_six_seconds_in_which_every_message_is_lost(rate):
    simulation, messages = simulated("room", "hokuyo")
    start = messages[0].arrival
    kept = [m for m in messages if not 4 < m.arrival - start < 10]
    result = map_recording(Replay(m._replace(arrival=(m.arrival - start) / rate) for m in kept))
    assert np.percentile(position_errors(simulation, result), 99) < 0.1
