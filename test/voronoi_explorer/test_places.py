"""Passive mapping: places, revisits and real data."""

import numpy as np
import pytest

from benchmarks.harness import relations
from sweep_core.geometry import between_each
from sweep_slam.offline import map_recording
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.simulation import EPOCH
from voronoi_explorer.places import SubmapGraph, Vertex


def errors(simulation, result):
    truth = simulation.drive.at(result.stamps - EPOCH)
    return np.hypot(*(between_each(truth[:1], truth) - result.poses)[:, :2].T)


def test_places_follow_their_anchors_and_merge_on_a_revisit():
    poses = np.array([(0, 0, 0), (4, 0, 0), (4, 4, 0), (0, 4, 0), (0.4, 2.5, 0)], dtype=float)
    submaps = SubmapGraph(3.0)
    for number, pose in enumerate(poses):
        submaps.begin_place(number, np.zeros(3), pose)
    submaps.places[4].vertices.append(Vertex(np.array([1.0, 0.0]), 0.5, np.zeros(3), 0))
    poses[4, 0] = 0.2
    submaps.refresh(poses)
    assert submaps.follow(np.array([0, 0.5, 0]), anywhere=False) and submaps.current == 4
    assert submaps.follow(np.array([0, 0.5, 0]), anywhere=True)
    assert (submaps.current, list(submaps.places)) == (0, [0, 1, 2, 3])
    assert submaps.places[0].links == {1, 3}
    assert submaps.places[0].vertices[0].position == pytest.approx([1.2, 2.5])

    restored = SubmapGraph(3.0)
    restored.restore(submaps.state(), poses)
    np.testing.assert_equal(restored.state(), submaps.state())


@pytest.mark.parametrize("refine", [True, False])
def test_a_bare_corridor_comes_out_as_long_as_the_wheels_say(refine):
    simulation = build_simulation("bare_corridor")
    result = map_recording(simulation, "voronoi", overrides={"voronoi.refine": refine})
    assert result.report["metrics"]["scans_unobservable"] > 300
    assert errors(simulation, result).max() < 0.02 * 30
    assert np.abs(np.diff(result.poses[:, 0])).max() < 0.15


def test_fr079_has_its_corridor_and_rooms(data):
    result = map_recording(data / "carmen" / "fr079.clf.bz2", "voronoi")
    assert relations(result, "fr079")[0] < 0.045
    topology = result.map.topology
    assert topology["loops"] == len(topology["edges"]) - len(topology["nodes"]) + 1  # in one piece
    branches = np.vstack(result.map.graph.edges)
    away = np.hypot(*(result.poses[::10, None, :2] - branches).transpose(2, 0, 1)).min(axis=1)
    assert np.mean(away < 0.75) > 0.95
