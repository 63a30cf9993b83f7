"""However a node is ended or restarted, every map is on disk afterwards."""

import json
import signal
import subprocess
import sys
from copy import deepcopy

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import GetMap
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import String
from std_srvs.srv import Trigger

from benchmarks import inertial_rigs as rigs
from sweep_slam import map_recording, write_result
from sweep_slam.outputs.state_file import read_state
from sweep_slam.ros.conversions import place, placement
from sweep_slam.simulation.world import box
from test.support.live import first_messages, parted, room
from test.support.replay import Replay


def maps_in(folder):
    """The number of scans in each whole map below a folder, by where it is."""
    reports = [file for file in folder.rglob("run.json") if "/.sav" not in str(file)]
    for report in reports:
        assert read_state(report.with_name("state.npz")) and report.with_name("map.pgm").exists()
    return {str(r.parent.relative_to(folder)): json.loads(r.read_text())["scans"] for r in reports}


@pytest.fixture
def poses(probe):
    return probe.listen(PoseWithCovarianceStamped, "pose")


def portions(*sizes):
    rest = room(sum(sizes))
    for size in sizes:
        portion, rest = parted(rest, size)
        yield portion


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_with_no_folder_a_signal_saves_and_the_log_says_where(
    start_node, probe, poses, tmp_path, number
):
    handler = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # in case the tests run under nohup
    node = start_node()
    signal.signal(signal.SIGHUP, handler)
    probe.feed(room(15), poses)
    node.popen.send_signal(number)
    assert node.wait() == 0
    ((folder, scans),) = maps_in(tmp_path).items()
    assert scans == 15 and f"Saved 15 scans to {tmp_path / folder}" in node.log


def test_a_second_launch_keeps_the_first_ones_map_even_if_that_was_killed(
    start_node, probe, poses, processes, tmp_path
):
    lab = tmp_path / "lab"
    first = start_node("otf_line_slam", {"node.output_folder": lab, "node.autosave_period": 0.3})
    probe.feed(room(20), poses)
    probe.wait_for(lambda: "Saved 20 scans" in first.log)
    processes.remove(first)
    first.popen.kill()
    first.wait()
    # The dead node's endpoints linger in DDS, so the second has topics of its own.
    second = start_node(parameters={"node.output_folder": lab}, namespace="again")
    messages = [message._replace(topic=f"/again{message.topic}") for message in room(12)]
    probe.connect(messages, "/again")
    probe.feed(messages, probe.listen(PoseWithCovarianceStamped, "/again/pose"))
    assert second.interrupt() == 0
    assert maps_in(lab) == {".": 12, "earlier-1": 20}
    assert (lab / "earlier-1/lines.json").exists() and not (lab / "lines.json").exists()
    assert f"is kept in {lab / 'earlier-1'}" in second.log


def test_resets_keep_a_bounded_number_of_maps_and_all_that_were_asked_for(
    start_node, probe, poses, tmp_path
):
    lab = tmp_path / "lab"
    node = start_node(parameters={"node.output_folder": lab, "node.automatic_copies": 2})
    command = probe.create_publisher(String, "syscommand", 1)
    asked, longest, *short, last = portions(20, 40, 3, 4, 5, 6)
    probe.feed(asked, poses)
    assert probe.call(Trigger, "save_map").success
    for messages in (longest, *short):
        probe.feed(messages, poses)
        resets = node.log.count("was reset")
        if messages is longest:
            command.publish(String(data="reset"))
        else:
            assert probe.call(Trigger, "reset_map").success
        probe.wait_for(lambda: node.log.count("was reset") > resets)  # noqa: B023
    probe.feed(last, poses)
    assert node.interrupt() == 0
    assert maps_in(lab) == {".": 6, "earlier-1": 20, "pass-1": 60, "pass-4": 5}
    assert f"Saved 60 scans to {lab / 'pass-1'}" in node.log


def test_a_save_that_fails_is_loud_and_goes_elsewhere(start_node, probe, poses, tmp_path):
    node = start_node(parameters={"node.output_folder": tmp_path / "stick/lab"})
    probe.feed(room(15), poses)
    (tmp_path / "stick").write_text("no longer a folder")
    assert node.interrupt() == 2
    ((folder, scans),) = maps_in(tmp_path).items()
    assert scans == 15 and folder.startswith("ros_home")
    assert f"error: hector_mapping: Saving to {tmp_path}/stick/lab failed" in node.log
    assert f"Saved 15 scans to {tmp_path / folder}" in node.log


def test_the_folder_can_be_changed_while_it_runs(start_node, probe, poses, tmp_path):
    def change(folder):
        asked = [Parameter("node.output_folder", value=str(folder)).to_parameter_msg()]
        return probe.call(SetParameters, "hector_mapping/set_parameters", parameters=asked).results

    start_node()
    probe.feed(room(15), poses)
    (tmp_path / "file").touch()
    assert "Cannot write" in change(tmp_path / "file/lab")[0].reason
    assert change(tmp_path / "kitchen")[0].successful
    assert probe.call(Trigger, "save_map").success
    assert maps_in(tmp_path) == {"kitchen": 15}


def test_localizing_with_the_maps_own_folder_leaves_the_map_there(
    start_node, probe, poses, tmp_path
):
    lab = tmp_path / "lab"
    write_result(map_recording(Replay(room(60))), lab)
    before = {file: file.read_bytes() for file in lab.iterdir()}
    node = start_node(parameters={"node.output_folder": lab, "node.localize": lab / "map.yaml"})
    probe.feed(room(15), poses)
    assert node.interrupt() == 0
    assert all(file.read_bytes() == content for file, content in before.items())
    assert len(np.loadtxt(lab / "localized/trajectory.tum")) == 15


def test_a_pose_far_off_the_map_is_refused(start_node, probe, poses, tmp_path):
    node = start_node("fastslam_lines")
    before, after = portions(15, 10)
    probe.feed(before, poses)
    message = PoseWithCovarianceStamped()
    place(message.pose.pose, placement(np.array([900.0, 900.0, 0.0])))
    publisher = probe.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    probe.wait_for(lambda: publisher.publish(message) or "m off the map" in node.log)
    probe.feed(after, poses)
    assert probe.call(GetMap, "dynamic_map").map.info.width < 200
    assert node.interrupt() == 0 and [*maps_in(tmp_path).values()] == [25]


def test_a_map_too_large_to_draw_leaves_the_node_running_and_its_state_saved(
    start_node, probe, poses, tmp_path
):
    lab = tmp_path / "lab"
    node = start_node("fastslam_lines", {"map.resolution": 0.005, "node.output_folder": lab})
    messages = deepcopy(room(12))
    for scan in (message.data for message in messages if message.topic == "/scan"):
        scan.ranges, scan.range_max = 25 * scan.ranges, 100.0  # a hall of about 100 m
    probe.feed(messages, poses)
    probe.wait_for(lambda: "no longer published" in node.log)
    assert node.interrupt() == 2 and "Only the path and the state" in node.log
    resumed = map_recording(Replay(room(5)), "fastslam", resume=lab)
    assert resumed.map.grid.cells.size > 70**2 / 0.05**2


def test_a_pause_in_the_scans_does_not_settle_a_guessed_place(start_node, probe, poses, tmp_path):
    # The last run ended at the far end of a corridor, which looks just as the start does.
    there = [(1, 1), (15, 1), (14.99, 1)]
    corridor = rigs.flat_robot(0, True, box(0, 0, 16, 2), there)
    write_result(map_recording(corridor), tmp_path / "lab")
    node = start_node(
        parameters={"node.resume": tmp_path / "lab", "node.output_folder": tmp_path / "more"}
    )
    probe.feed(first_messages(corridor, 12, ["/scan", "/odom", "/tf_static"]), poses)
    probe.diagnostics(lambda values: values["message"].startswith("Waiting"))
    assert probe.call(Trigger, "save_map").success
    report = json.loads((tmp_path / "more/run.json").read_text())
    assert not report["metrics"]["localized"] and "never found" not in node.log


def test_a_teardown_that_hangs_with_the_gil_still_exits():
    code = (
        "import ctypes\nfrom sweep_slam.ros.session import exit_after\n"
        "with exit_after(1, 0):\n    ctypes.PyDLL(None).sleep(600)\nraise SystemExit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=300).returncode == 0
