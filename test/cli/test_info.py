import json
import shlex

from test.support.bag_files import numbered_messages, write_bag
from test.support.command_line import sweep_slam


def surveyed(path):
    code, out, _ = sweep_slam("info", path, "--json")
    assert code == 0
    return json.loads(out)


def test_topics_rates_frames_and_the_command(tmp_path):
    bag = write_bag(tmp_path / "my run", "ros1", numbered_messages(range(51)))
    code, out, _ = sweep_slam("info", bag)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert lines[0].endswith("ROS 1 bag, 5.0 s")
    assert "/scan sensor_msgs/LaserScan 51 10.0 laser scan" in lines
    assert "360 beams over 206°" in out
    assert "no transform from 'base_link' to 'laser'" in out
    assert shlex.split(lines[-1]) == ["sweep-slam", "run", str(bag)]


def test_a_bag_of_two_robots_gets_a_command_for_each(tmp_path):
    scans = [m for m in numbered_messages(range(5)) if m[0] in ("/scan", "/odom")]
    stored = [(robot + message[0], *message[1:]) for message in scans for robot in ("/a", "/b")]
    commands = surveyed(write_bag(tmp_path / "run", "mcap", stored))["commands"]
    assert [c.split()[-1] for c in commands] == ["topics.scan=/a/scan", "topics.scan=/b/scan"]


def test_damage_and_faulty_stamps_are_problems(tmp_path):
    numbers = [*range(40), 39, 37, *range(200, 260)]
    stored = [(*m[:2], index, m[3]) for index, m in enumerate(numbered_messages(numbers), 1)]
    bag = write_bag(tmp_path / "run", "mcap", stored)
    bag.write_bytes(bag.read_bytes()[:-20_000])
    problems = " ".join(surveyed(bag)["problems"])
    for words in ("cut short", "repeats on 1 ", "steps back on 1 ", "pause for up to 16.3 s"):
        assert words in problems


def test_a_bag_without_scans_is_still_described(tmp_path):
    stored = [("/odom\x1b[2J", *m[1:]) for m in numbered_messages(range(5)) if m[0] == "/odom"]
    code, out, _ = sweep_slam("info", write_bag(tmp_path / "run", "sqlite", stored))
    assert code == 0
    assert "has no laser scans" in out
    assert "sweep-slam run" not in out
    assert "\x1b" not in out


def test_real_recordings(data):
    robot = surveyed(data / "bags" / "tb3_lds02_mcap")
    roles = {topic["role"]: topic["name"] for topic in robot["topics"] if topic["role"]}
    assert roles == {"scan": "/scan", "odometry": "/odom", "imu": "/imu"}
    assert robot["frames"]["base_scan"] == "base_link"
    assert surveyed(data / "radar" / "oxford")["commands"][0].endswith("--backend radar_fmt")
