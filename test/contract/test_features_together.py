"""Back end × way of starting × mishap: every pair of these occurs in some case."""

from functools import cache

import numpy as np
import pytest

from benchmarks import faults
from sweep_core.geometry import between_each
from sweep_slam import map_recording, write_result
from sweep_slam.merging.merging import merge_states
from sweep_slam.messages import IMAGE, stamp_of
from sweep_slam.outputs.tum import planar_poses
from test.support.journeys import carried
from test.support.replay import BACKENDS, Replay, is_radar, simulated, with_headers

STARTS = ("new", "resumed", "localized", "merged")
MISHAPS = ("clean", "sensor fault", "carried")
CASES = [
    (backend, start, MISHAPS[(row + column) % len(MISHAPS)])
    for row, backend in enumerate(BACKENDS)
    for column, start in enumerate(STARTS)
]


def truth_of(simulation, stamps):
    """At the sweeps' stamps, with those that were taken in mid-air left out."""
    poses = planar_poses(simulation.truth(stamps))
    leaps = stamps[1:][np.hypot(*np.diff(poses[:, :2], axis=0).T) > 1]
    poses[(np.abs(stamps[:, None] - leaps) < 0.5).any(axis=1)] = np.nan
    return poses


def by_laser(mishap):
    """A recording in the office, and the true poses at given stamps. None is the first visit."""
    legs = {None: [(0, 60)], "carried": [(15, 55), (20, 40)]}.get(mishap, [(20, 50)])
    simulation, recording = carried(*legs)
    if mishap == "sensor fault":
        recording = recording.changed(faults.laser_units(100.0))
    return recording, lambda stamps: truth_of(simulation, stamps)


def by_radar(mishap):
    """The same on a road. Its radar is carried by leaving out a stretch and closing up the time."""
    simulation, held = simulated("k2pi_short")
    whole = Replay(m for m in held if m.topic not in ("/odom", "/tf"))
    pieces = {None: [(0, 0.45)], "carried": [(0.05, 0.4), (0.1, 0.3)]}.get(mishap, [(0.1, 0.4)])
    messages, true_stamps, late = [], [], 0.0
    for shares in pieces:
        piece = whole.changed(faults.piece(*shares)).held
        sweeps = [m for m in piece if m.type == IMAGE]
        if messages:
            piece, late = sweeps, messages[-1].arrival + sweeps[1].arrival - 2 * sweeps[0].arrival
        true_stamps += [stamp_of(m.data) for m in sweeps]
        for m in piece:
            moved = with_headers(m, stamp=lambda stamp: stamp + late)  # noqa: B023
            messages.append(moved._replace(arrival=m.arrival + late))
    if mishap == "sensor fault":
        messages = [with_headers(m, stamp=lambda stamp: 0.0) for m in messages]
    return Replay(messages), lambda stamps: planar_poses(simulation.truth(np.array(true_stamps)))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Maps a visit, once. Gives the folder, the result and the true poses."""

    @cache
    def visit(backend, mishap=None):
        result, truth = run(backend, mishap)
        write_result(result, folder := tmp_path_factory.mktemp("visit"))
        return folder, result, truth

    return visit


def run(backend, mishap, **start):
    recording, truth = (by_radar if is_radar(backend) else by_laser)(mishap)
    robot = "k2pi" if is_radar(backend) else None
    result = map_recording(recording, backend, robot=robot, **start)
    return result, truth(result.stamps)


@pytest.mark.parametrize(("backend", "start", "mishap"), CASES)
def test_the_path_is_right_in_the_frame_of_the_first_visit(saved, backend, start, mishap):
    if start == "new":
        _, result, truth = saved(backend, mishap)
        origin = truth[:1]
    else:
        folder, first, first_truth = saved(backend)
        origin = first_truth[:1]
    if start == "merged":
        other, second, truth = saved(backend, mishap)
        result = merge_states([folder, other])
        truth = np.vstack([first_truth, truth][:: 1 if first.stamps[0] <= second.stamps[0] else -1])
    elif start != "new":
        result, truth = run(backend, mishap, **{start.removesuffix("d"): folder})

    errors = np.hypot(*(between_each(origin, truth) - result.poses)[:, :2].T)
    assert not result.parts
    assert np.nanmax(errors) < (2.5 if is_radar(backend) else 0.1)
    assert result.report["verdict"]["reasons"] == []
