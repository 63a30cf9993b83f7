"""Robots with several lasers, and the topics that only seem to be more of them."""

import math

import numpy as np
import pytest

from benchmarks import faults
from sweep_core.maps import FREE
from sweep_core.measurements import Scan
from sweep_slam import Mapper, load_settings, map_recording, message_builders, open_recording
from sweep_slam.messages import LASER_SCAN, ODOMETRY, TRANSFORMS, stamp_of
from sweep_slam.pipeline.pipeline import Pipeline
from test.support.replay import (
    LASER_BACKENDS,
    Replay,
    changed,
    position_errors,
    simulated,
    with_headers,
)

BOTH = ["/scan", "/scan_rear"]


def mapped(change=list, backend="hector", **overrides):
    simulation, messages = simulated("room", "corner_lasers")
    result = map_recording(Replay(change(list(messages))), backend, overrides=overrides)
    return result, position_errors(simulation, result).max()


def stamps(topic):
    return [stamp_of(m.data) for m in simulated("room", "corner_lasers")[1] if m.topic == topic]


def on(topic, fault):
    return lambda ms: [fault([m])[0] if m.topic == topic else m for m in ms]


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_both_lasers_are_used_and_the_path_follows_the_first(backend):
    result, error = mapped(backend=backend)
    assert error < 0.04
    assert result.report["metrics"]["scan_topics"] == BOTH
    assert result.stamps.tolist() == stamps("/scan")
    assert result.report["scans"] >= len(stamps("/scan")) + len(stamps("/scan_rear")) - 2
    assert not result.report["warnings"]


def test_each_beam_clears_space_from_its_own_laser():
    simulation, messages = simulated("room", "corner_lasers")
    grid = mapped()[0].map.grid
    start = simulation.drive.poses[0, :2]
    pillar = np.mgrid[2.32:2.8:0.05, 1.92:2.3:0.05].reshape(2, -1).T
    assert FREE not in grid.values_at(pillar - start)
    mapper = Mapper(load_settings())
    scan = next(t.sweep for m in messages for t in mapper.push(m) if t.sweep.lasers)
    origins = np.array([part.origin[:2] for part in scan.parts()])
    assert origins == pytest.approx(np.array([[0.2, 0.15], [-0.2, -0.15]]))


@pytest.mark.parametrize("named", [["scan_rear", "/scan"], "/scan_rear, /scan"])
def test_a_list_chooses_the_first(named):
    result, error = mapped(**{"topics.scan": named})
    assert error < 0.04
    assert result.stamps.tolist() == stamps("/scan_rear")


def test_they_may_share_a_topic():
    result, error = mapped(
        lambda ms: [m._replace(topic="/scan") if m.type == LASER_SCAN else m for m in ms]
    )
    assert error < 0.04
    assert result.stamps.tolist() == stamps("/scan")
    assert result.report["scans"] > 1.7 * len(result.stamps)


@pytest.mark.parametrize("topic", BOTH)
@pytest.mark.parametrize("until", [0.7, 1.0])
def test_if_one_stops_the_other_carries_on(topic, until):
    def stopped(ms):
        return [m for i, m in enumerate(ms) if m.topic != topic or not 0.3 < i / len(ms) < until]

    result, error = mapped(stopped)
    assert error < 0.04
    assert [topic + " " in text for text in result.report["warnings"]] == [True]
    assert 0 < np.diff(result.stamps).min() <= np.diff(result.stamps).max() < 0.15
    assert result.stamps[-1] > stamps("/scan")[-1] - 0.1


@pytest.mark.parametrize(
    ("topic", "fault", "key"),
    [
        ("/scan_rear", faults.laser_turned(0, True), "scan_2.mirrored"),
        ("/scan_rear", faults.laser_turned(math.pi / 2), "scan_2.yaw_offset"),
        ("/scan_rear", faults.laser_units(1000), "scan_2.range_scale"),
        ("/scan", faults.laser_turned(0, True), "scan.mirrored"),
        ("/scan", faults.laser_body(2.0, 0.5, 0.2), "scan.masked_sectors"),
    ],
)
def test_each_is_calibrated_by_itself(topic, fault, key):
    result, error = mapped(on(topic, fault))
    (warning,) = result.report["warnings"]
    assert warning.startswith(f"{topic} ")
    assert key in warning
    assert error < 0.04


def merged(ms):
    """A merger's topic: the nearest return of both lasers at each bearing from the base."""
    newest, out = {}, []
    for m in ms:
        out.append(m)
        if m.type == LASER_SCAN:
            sign, scan = (1 if m.topic == "/scan" else -1), m.data
            bearings = math.pi / 4 + scan.angle_min + scan.angle_increment * np.arange(541)
            valid = np.isfinite(scan.ranges)
            newest[m.topic] = sign * (
                0.2 + 0.15j + scan.ranges[valid] * np.exp(1j * bearings[valid])
            )
        if m.topic == "/scan" and len(newest) == 2:
            points, ranges = np.concatenate(list(newest.values())), np.full(720, np.inf)
            np.minimum.at(ranges, (np.angle(points) / math.tau * 720).astype(int), np.abs(points))
            data = message_builders.laser_scan(
                stamp_of(m.data), "base_link", ranges, 0, math.tau / 720, (0.1, 20)
            )
            out.append(m._replace(topic="/both", data=data))
    return out


def filtered(ms):
    copies = [
        changed(m, ranges=np.where(m.data.ranges < 3, m.data.ranges, np.nan))
        for m in ms
        if m.topic == "/scan"
    ]
    return sorted(ms + [m._replace(topic="/filtered") for m in copies], key=lambda m: m.arrival)


@pytest.mark.parametrize("change", [merged, filtered])
def test_a_copy_is_not_used_twice(change):
    result, _ = mapped(change)
    assert result.report["metrics"]["scan_topics"] == BOTH
    assert np.array_equal(result.poses, mapped()[0].poses)


@pytest.mark.parametrize("has_odometry", [True, False])
def test_another_robots_laser_is_not_mixed_in(has_odometry):
    def with_other(ms):
        kinds = (LASER_SCAN, TRANSFORMS, *[ODOMETRY] * has_odometry)
        theirs = [
            with_headers(m, frame=lambda f: f if f == "odom" else f"b/{f}")
            for m in simulated("room")[1]
            if m.type in kinds
        ]
        theirs = [m if m.type == TRANSFORMS else m._replace(topic=f"/b{m.topic}") for m in theirs]
        renamed = [m._replace(topic=f"/a{m.topic}") if m.type != TRANSFORMS else m for m in ms]
        return sorted(renamed + theirs, key=lambda m: m.arrival)

    result, error = mapped(with_other)
    assert error < 0.04
    assert result.report["metrics"]["scan_topics"] == ["/a/scan", "/a/scan_rear"]
    assert sum("/b/scan" in text for text in result.report["warnings"]) == 1


def test_with_no_transforms_one_is_used_until_the_mounts_are_given():
    def bare(ms):
        return [m for m in ms if m.topic != "/tf_static"]

    alone, _ = mapped(bare)
    assert len(alone.report["metrics"]["scan_topics"]) == 1
    assert sum("no transform fixes it" in text for text in alone.report["warnings"]) == 1
    mounts = {
        "scan.mount": (0.2, 0.15, 0, 0, 0, 0.7854),
        "scan_2.mount": (-0.2, -0.15, 0, 0, 0, -2.3562),
    }
    both, error = mapped(bare, **mounts)
    assert (both.report["metrics"]["scan_topics"], error < 0.04) == (BOTH, True)


def test_a_back_end_for_one_laser_is_given_one():
    warnings = []
    pipeline = Pipeline(load_settings().shared, (Scan,), warnings.append)
    scans = [e.sweep for m in simulated("room", "corner_lasers")[1] for e in pipeline.push(m)]
    assert {(scan.lasers, scan.origin[0]) for scan in scans} == {((), 0.2)}
    assert ["takes one laser" in text for text in warnings] == [True]


def test_a_laser_that_changes_its_frames_name_goes_on():
    def renamed(ms):
        ms = [m for m in ms if m.topic not in ("/scan_rear", "/tf_static")]
        half = len(ms) // 2
        return ms[:half] + [
            with_headers(m, frame=str.upper) if m.topic == "/scan" else m for m in ms[half:]
        ]

    assert mapped(renamed)[0].stamps[-1] == stamps("/scan")[-1]


@pytest.mark.parametrize("topics", [("/front", "/rear"), ("/scan", "/scan")])
def test_a_real_bag_in_two_halves_maps_as_the_whole(data, topics):
    with open_recording(data / "bags" / "tb3_lds02_mcap") as bag:
        held = list(bag.messages(["/scan", "/odom", "/tf", "/tf_static"]))
    whole, split = (
        map_recording(Replay(messages)) for messages in (held, faults.halves(*topics)(held))
    )
    assert np.abs(whole.stamps - split.stamps).max() < 1e-5
    assert np.hypot(*(whole.poses - split.poses)[:, :2].T).max() < 0.02


def test_three_real_lasers_with_no_transforms_give_one_loop(data):
    report = map_recording(data / "field" / "three_lasers_no_tf.bag").report
    assert report["metrics"]["path_length"] == pytest.approx(35, abs=2)
    assert sum("left out" in text for text in report["warnings"]) == 2
