"""What takes over where rclpy's private bindings or the C library's timers are missing."""

import subprocess
import sys

from geometry_msgs.msg import PoseWithCovarianceStamped

from test.support.live import room


def test_a_node_maps_without_rclpys_wait_set(start, probe, tmp_path):
    code = (
        "from sweep_slam.ros import executables, subscriptions\n"
        "subscriptions._WAIT_SET += 'ThatIsGone'\n"
        "executables.hector_mapping()"
    )
    parameters = ["-p", "node.max_lag:=3600.0", "-p", f"node.output_folder:={tmp_path / 'saved'}"]
    node = start([sys.executable, "-c", code, "--ros-args", *parameters])
    assert "wait set cannot be used" in node.wait_for_log("Ready to map.").log
    poses = probe.listen(PoseWithCovarianceStamped, "pose")
    probe.feed(room(20), poses)
    assert len(poses) == 20
    assert node.interrupt() == 0 and (tmp_path / "saved/map.yaml").exists()


def test_a_teardown_that_hangs_exits_without_the_c_librarys_timer():
    code = (
        "import ctypes\nfrom sweep_slam.ros import session\n"
        "session._C_LIBRARY = 'libmissing.so'\n"
        "with session.exit_after(1, 0):\n    ctypes.PyDLL(None).sleep(600)\nraise SystemExit(9)"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300)
    assert ended.returncode == 1 and b"line 5" in ended.stderr
