"""A pose that the user suggests moves the robot only if the sweeps confirm it."""

import numpy as np
import pytest

from sweep_slam import Mapper, load_settings, map_recording, write_result
from sweep_slam.simulation.simulation import EPOCH
from test.support.journeys import WARD_TOUR, carried, in_the_ward
from test.support.live import parted, true_poses
from test.support.replay import LASER_BACKENDS, scenario_for


def hinted(backend="hector", **start):
    """A mapper, and the list that gathers its answers."""
    answers = []
    on_hint = lambda is_confirmed, text: answers.append((is_confirmed, text))  # noqa: E731
    return Mapper(load_settings(backend), on_hint=on_hint, **start), answers


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_wrong_hints_and_a_right_one_leave_a_run_as_it_is_without_them(backend):
    before, rest = parted(in_the_ward(*WARD_TOUR)[1].held, 230)  # it is in the third room
    (plain, _), (mapper, answers) = hinted(backend), hinted(backend)
    plain.push_all(before)
    pose = mapper.push_all(before)[-1].estimate.pose
    for offset in [(-7, 0, 0), (0, 10, 0), (0, 0, 3), (0.4, -0.3, 0.3)]:  # the first looks alike
        messages, rest = parted(rest, 6)
        mapper.suggest(pose + offset)
        plain.push_all(messages)
        pose = mapper.push_all(messages)[-1].estimate.pose
    assert [is_confirmed for is_confirmed, _ in answers] == [False, False, False, True]
    assert np.array_equal(mapper.trajectory().poses, plain.trajectory().poses)
    assert np.array_equal(mapper.backend.map().grid.cells, plain.backend.map().grid.cells)


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_hint_places_a_carried_robot_at_once(backend):
    simulation, recording = carried((0, 40), (10, 20))
    before, rest = parted(recording.held, round(41.5 / 0.11))
    mapper, answers = hinted(backend)
    first, *_, last = mapper.push_all(before)
    assert not last.estimate.is_proved
    mapper.suggest(true_poses(simulation, [first.stamp, last.stamp])[1] + (0.5, -0.4, 0.3))
    tracked = mapper.push_all(parted(rest, 20)[0])
    truth = true_poses(simulation, [first.stamp, tracked[-1].stamp])[1]
    assert all(each.estimate.is_proved for each in tracked[2:]) and answers[0][0]
    assert tracked[-1].estimate.pose == pytest.approx(truth, abs=0.1)


def test_no_hint_puts_a_robot_on_another_floor_into_the_map():
    before, rest = parted(carried((0, 50), None)[1].held, round(53 / 0.11))
    mapper, answers = hinted()
    mapper.push_all(before)
    for pose in mapper.trajectory().poses[:450:45]:
        messages, rest = parted(rest, 6)
        mapper.suggest(pose)
        assert not any(each.estimate.is_proved for each in mapper.push_all(messages))
    assert len(answers) == 10 and not mapper.is_placed


def test_a_hint_decides_between_look_alikes_and_the_next_can_undo_it(tmp_path):
    write_result(map_recording(in_the_ward(*WARD_TOUR)[1]), tmp_path)
    simulation, recording = in_the_ward((5.2, 2.6), (5.2, 0), (0, 0), rest=4.0)
    mapper, _ = hinted(localize=tmp_path / "state.npz")
    before, rest = parted(recording.held, 20)
    assert all(each.estimate.is_ambiguous for each in mapper.push_all(before))
    (truth,) = simulation.drive.at(mapper.stamps[-1:] - EPOCH)
    for pose in (truth + np.array((3.5, 0, 0)), truth):
        messages, rest = parted(rest, 5)
        mapper.suggest(pose + 0.2)
        estimate = mapper.push_all(messages)[-1].estimate
        assert estimate.is_proved and estimate.pose == pytest.approx(pose, abs=0.1)


def test_the_guesses_from_before_a_hint_are_revised(tmp_path):
    write_result(map_recording(in_the_ward(*WARD_TOUR)[1]), tmp_path)
    before, rest = parted(in_the_ward((5.2, 2.6), (5.2, 0), (0, 0), rest=4.0)[1].held, 20)
    mapper, _ = hinted(localize=tmp_path / "map.yaml")
    mapper.push_all(before)
    mapper.suggest((5, 2.5, -1.5))
    mapper.push_all(parted(rest, 5)[0])
    assert np.abs(mapper.trajectory().poses[:, :2] - (5.2, 2.6)).max() < 0.1


def test_a_map_that_was_just_reset_begins_at_the_hint():
    before, rest = parted(in_the_ward((0, 0), (5, 0), rest=4.0)[1].held, 20)
    waiting, rest = parted(rest, 5)
    mapper, _ = hinted()
    mapper.push_all(before)
    mapper.reset()
    mapper.push_all(waiting)
    mapper.suggest((30, 20, 1))
    mapper.push_all(parted(rest, 5)[0])
    assert mapper.trajectory().poses == pytest.approx(np.tile((30, 20, 1), (5, 1)), abs=0.03)


def test_a_radar_that_is_tracked_ignores_a_far_hint():
    messages = scenario_for("radar_fmt")[1]
    cut = len(messages) // 4
    mapper, answers = hinted("radar_fmt")
    pose = mapper.push_all(messages[:cut])[-1].estimate.pose
    mapper.suggest(pose + np.array((0, 45, 0)))
    tracked = mapper.push_all(messages[cut : 2 * cut])
    assert all(each.estimate.is_proved for each in tracked)
    assert [is_confirmed for is_confirmed, _ in answers] == [False]
