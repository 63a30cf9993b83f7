import numpy as np

from sweep_slam import message_builders as builders
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.messages import LASER_SCAN
from test.support.bag_files import numbered_messages, write_bag
from test.support.command_line import sweep_slam


def refusal(*words):
    """The last message of a command that must exit with 2, after any warnings."""
    code, _, err = sweep_slam(*words)
    assert code == 2
    return err.splitlines()[-1]


def test_too_many_beams_are_refused(tmp_path):
    bag = write_bag(tmp_path / "run", "ros1", numbered_messages(range(3), beams=100_001))
    assert "over the limit of 100,000" in refusal("run", bag, "--out", tmp_path / "out")


def test_a_map_of_too_many_cells_is_refused(tmp_path):
    stored = []
    for second in (1, 2, 3):
        scan = builders.laser_scan(second, "laser", np.full(360, 95.0), 0, np.pi / 180, (0.1, 100))
        data = bytes(TYPESTORE.serialize_cdr(scan, LASER_SCAN))
        stored.append(("/scan", LASER_SCAN, second * 10**9, data))
    bag = write_bag(tmp_path / "run", "ros1", stored)
    fine = ("--set", "map.resolution=0.005")
    assert "Set map.resolution above" in refusal("run", bag, *fine, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
