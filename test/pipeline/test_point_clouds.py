"""PointCloud2 in the layouts of several drivers, and maps from it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_core.maps import FREE, OCCUPIED
from sweep_core.measurements import Scan
from sweep_slam import load_settings, map_recording, message_builders
from sweep_slam.messages import POINT_CLOUD, TRANSFORMS, Message
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.pipeline.sensors.point_clouds import MAX_POINTS, read_cloud
from test.support.replay import LASER_BACKENDS, Replay, position_errors, simulated

STAMP = 1_700_000_000.0
POINTS = np.random.default_rng(0).uniform(1, 5, (3, 4, 6)).astype("f4")
SECONDS = np.linspace(0, 0.1, 24).reshape(4, 6)


def layout(size, order="<", **fields):
    fields = {"x": ("f4", 0), "y": ("f4", 4), "z": ("f4", 8), **fields}
    formats, offsets = zip(*fields.values())
    formats = [order + name for name in formats]
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )


# The layout, its field of times and their values, and the seconds from the stamp to the first.
DRIVERS = {
    "velodyne": (layout(22, ring=("u2", 16), time=("f4", 18)), "time", SECONDS - 0.1, -0.1),
    "ouster": (layout(48, intensity=("f4", 16), t=("u4", 20)), "t", SECONDS * 1e9, 0),
    "livox": (layout(26, timestamp=("f8", 18)), "timestamp", (STAMP + SECONDS) * 1e9, 0),
    "livox, converted": (layout(20, offset_time=("u4", 16)), "offset_time", SECONDS * 1e9, 0),
    "hesai": (layout(32, timestamp=("f8", 24)), "timestamp", STAMP - 0.1 + SECONDS, -0.1),
    "a clock of its own": (layout(32, timestamp=("f8", 24)), "timestamp", 812 + SECONDS, 0),
    "realsense": (layout(20, rgb=("f4", 16)), "rgb", SECONDS, None),
    "big doubles": (
        layout(32, ">", x=("f8", 24), y=("f8", 0), z=("f8", 8), t=("u4", 16)),
        "t",
        0,
        None,
    ),
}


def message(name):
    dtype, field, values, _ = DRIVERS[name]
    points = np.zeros((4, 6), dtype)
    points["x"], points["y"], points["z"], points[field] = *POINTS, values
    return message_builders.point_cloud(STAMP, "sensor", points)


@pytest.mark.parametrize("name", DRIVERS)
@pytest.mark.parametrize("padding", [0, 7])
def test_each_layout_gives_its_points_and_times(name, padding):
    cloud, first = message(name), DRIVERS[name][3]
    rows = np.pad(cloud.data.reshape(4, -1), ((0, 0), (0, padding)))
    read = read_cloud(replace(cloud, data=rows.ravel(), row_step=rows.shape[1]))
    assert np.array_equal(read.points, POINTS.reshape(3, -1))
    assert (
        read.times is None
        if first is None
        else read.times == pytest.approx(SECONDS.ravel() + first, abs=1e-5)
    )


@pytest.mark.parametrize("name", list(DRIVERS)[:-1])
def test_sensor_msgs_py_reads_the_same(name):
    reader = pytest.importorskip("sensor_msgs_py.point_cloud2")
    from sweep_slam.ros.playback.copying import message_class, to_ros

    cloud = to_ros(message(name), message_class(POINT_CLOUD))
    theirs = reader.read_points(cloud, field_names=["x", "y", "z"])
    assert np.array_equal(read_cloud(cloud).points, [theirs[axis] for axis in "xyz"])


def with_x(**changes):
    first, *others = message("velodyne").fields
    return {"fields": [replace(first, **changes), *others]}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"height": 5}, "too few"),
        ({"width": MAX_POINTS}, "over the limit"),
        ({"point_step": 0}, "lies outside"),
        (with_x(name="range"), "lacks the fields"),
        (with_x(datatype=0), "unknown type"),
        (with_x(offset=20), "lies outside"),
    ],
)
def test_a_malformed_cloud_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        read_cloud(replace(message("velodyne"), **fields))


def scan_of(points, frame, rotation, **overrides):
    """Of a sensor 0.4 m above the floor, or with no transform."""
    cloud = np.zeros(len(points), layout(12))
    cloud["x"], cloud["y"], cloud["z"] = np.transpose(points)
    pipeline = Pipeline(load_settings(overrides=overrides).shared, (Scan,), print)
    if rotation:
        mount = message_builders.transform(0.0, "base_link", frame, (0.0, 0.0, 0.4), rotation)
        pipeline.push(
            Message("/tf_static", TRANSFORMS, 0.0, message_builders.build(TRANSFORMS, [mount]))
        )
    pipeline.push(
        Message("/points", POINT_CLOUD, 1.0, message_builders.point_cloud(1.0, frame, cloud))
    )
    return pipeline.flush()[0].sweep


# Floor, wall and ceiling ahead; a low step to the left; and points that are no return.
SCENE = [
    (1, 0, -0.4),
    (3, 0, 0),
    (3.02, 0, 0.2),
    (2, 0, 2),
    (0, 1, -0.35),
    (0, 0, 0),
    (math.nan,) * 3,
]


def test_the_band_leaves_out_floor_and_ceiling():
    assert scan_of(SCENE, "lidar", (0, 0, 0, 1)).points == pytest.approx(np.array([[3.01, 0]]))


def test_a_band_can_be_set_in_the_base_frame():
    scan = scan_of(SCENE, "lidar", (0, 0, 0, 1), **{"scan.height_band": "0.03,0.3"})
    assert scan.points == pytest.approx(np.array([[0, 1.0]]), abs=1e-6)


@pytest.mark.parametrize("rotation", [(-0.5, 0.5, -0.5, 0.5), None])
def test_an_optical_frame_looks_ahead(rotation):
    optical = [(-y, -z, x) for x, y, z in SCENE]
    scan = scan_of(optical, "camera_depth_optical_frame", rotation)
    assert scan.points == pytest.approx(np.array([[3.01, 0]]), abs=1e-6)


def test_an_empty_cloud_is_an_empty_scan():
    assert not len(scan_of(np.empty((0, 3)), "lidar", None).points)


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_ring_lidar_maps_the_walls_and_not_the_floor(backend):
    simulation, messages = simulated("room", "ring_lidar")
    result = map_recording(Replay(messages), backend)
    assert position_errors(simulation, result).max() < 0.03
    assert set(result.map.grid.values_at(result.poses[:, :2])) == {FREE}
    assert (result.report["warnings"], result.report["metrics"]["scan_topics"]) == ([], ["/points"])


def test_a_scan_is_preferred_unless_the_cloud_is_named():
    scans = [m for m in simulated("room", "hokuyo")[1] if m.topic == "/scan"][:20]
    both = Replay(
        sorted([*simulated("room", "ring_lidar")[1][:60], *scans], key=lambda m: m.arrival)
    )
    for named, used in (("", "/scan"), ("points", "/points")):
        assert (
            map_recording(both, overrides={"topics.scan": named}).report["topics"]["scan"] == used
        )


def test_a_real_cloud_in_the_odometry_frame_gives_a_map(data):
    result = map_recording(data / "field" / "neato_cloud_only.zip")
    assert (result.map.grid.cells == OCCUPIED).sum() > 300
    assert result.report["metrics"]["scans_lost"] == 0
