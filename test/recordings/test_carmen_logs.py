import bz2
import gzip
import lzma
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_core.errors import InputError
from sweep_slam.messages import stamp_of
from sweep_slam.recordings.opener import open_recording
from test.support.text_forms import TEXT_FORMS


def flaser(stamp, beams=181):
    return f"FLASER {beams} {'2.5 ' * beams}1.2 2 0 1 2 0 {stamp:.6f} host 0.1"


def robotlaser(tail="0 10.5 host 0.1", remissions="0"):
    scan, poses = "0 -2 4 1 81.92 0.05 0 5 1 2 3 4 81.83", "1 2.3 1.57 1 2 1.57"
    return f"ROBOTLASER1 {scan} {remissions} {poses} 0 0 0.5 0.3 {tail}"


def read(tmp_path, content, name="log.clf"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_recording(path) as recording:
        by_topic = {topic.name: [] for topic in recording.topics}
        for message in recording.messages(list(by_topic)):
            by_topic[message.topic].append(message.data)
        return by_topic, recording.warnings


def stamps(tmp_path, content, name="log.clf"):
    by_topic, warnings = read(tmp_path, content, name)
    return [stamp_of(scan) for scan in by_topic["/scan"]], warnings


@pytest.mark.parametrize(
    ("beams", "declared", "first", "step"),
    [
        (180, 0.5, -90, 1),
        (181, 0.5, -90, 1),
        (360, 0, -90, 0.5),
        (361, 1, -90, 0.5),
        (401, 0, -50, 0.25),
        (91, 0.5, -90, 2),
        (721, 0, -90, 0.25),
        (100, 0, -90, 180 / 99),
        (720, 0, -90, 180 / 719),
        (541, 0.5, -135, 0.5),
    ],
)
def test_flaser_angles_follow_the_beam_count(tmp_path, beams, declared, first, step):
    log = f"PARAM laser_front_laser_resolution {declared} 0 host 0\n{flaser(1, beams)}"
    (scan,) = read(tmp_path, log)[0]["/scan"]
    assert np.degrees([scan.angle_min, scan.angle_increment]) == pytest.approx([first, step])


def test_flaser_gives_the_robots_pose_and_the_lasers_mount(tmp_path):
    by_topic, _ = read(tmp_path, flaser(1))
    assert by_topic["/odom"][0].pose.pose.position.x == 1
    assert by_topic["/tf_static"][0].transforms[0].transform.translation.x == pytest.approx(0.2)


@pytest.mark.parametrize(
    "tail", ["0 10.5 host 0.1", "0 10.5 7 0.1", "10.5 host 0.1", "0 10.5 host"]
)
@pytest.mark.parametrize("remissions", ["0", "2 9 9"])
def test_robotlaser_carries_its_own_angles(tmp_path, tail, remissions):
    by_topic, warnings = read(tmp_path, robotlaser(tail, remissions))
    (scan,), mount = by_topic["/scan"], by_topic["/tf_static"][0].transforms[0].transform
    assert (stamp_of(scan), scan.angle_min, scan.angle_increment, warnings) == (10.5, -2, 1, [])
    assert list(scan.ranges < scan.range_max) == [True] * 4 + [False]
    assert (mount.translation.x, mount.translation.y) == pytest.approx((0.3, 0), abs=1e-3)
    assert 2 * math.asin(by_topic["/odom"][0].pose.pose.orientation.z) == pytest.approx(1.57)


@pytest.mark.parametrize(
    ("logged", "expected"),
    [
        ([-0.75, -0.25, 0.25], [1, 1.5, 2]),
        ([2**33, 2**33 + 0.25, 2**33 + 1], [1, 1.25, 2]),
        ([1.7e12, 1.7e12 + 200, 1.7e12 + 400], [1, 1.2, 1.4]),
        ([5, 5.5, -1, 6.5], [5, 5.5, 6, 6.5]),
    ],
    ids=["negative", "too large", "milliseconds", "one stray"],
)
def test_stamps_that_fit_in_no_message_are_replaced(tmp_path, logged, expected):
    read_stamps, (warning,) = stamps(tmp_path, "".join(f"{flaser(t)}\n" for t in logged))
    assert read_stamps == pytest.approx(expected)
    assert "given new ones" in warning


def test_a_scan_logged_in_both_forms_counts_once(tmp_path):
    assert stamps(tmp_path, f"{robotlaser()}\n{flaser(10.5)}\n") == ([10.5], [])


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, form):
    log = f"{flaser(1.5)}\nODOM 0 0 0 0 0 0 1.7 host 0\n{flaser(2.5)}\n"
    assert repr(read(tmp_path, TEXT_FORMS[form](log))) == repr(read(tmp_path, log))


@pytest.mark.parametrize(("packer", "name"), [(gzip, "log"), (bz2, "log.txt"), (lzma, "log.xz")])
def test_compressed_logs_are_read(tmp_path, packer, name):
    assert stamps(tmp_path, packer.compress(flaser(1.5).encode()), name) == ([1.5], [])


@pytest.mark.parametrize("line", [flaser(2.25), robotlaser("0 2.25 host 0.1")], ids=["F", "R"])
def test_a_last_line_cut_anywhere_never_gives_a_wrong_scan(tmp_path, line):
    for length in range(len(line) - 45, len(line)):
        read_stamps, warnings = stamps(tmp_path, f"{line}\n{line[:length]}")
        assert read_stamps == ([2.25] if warnings else [2.25, 2.25])


def test_a_compressed_log_cut_short_gives_what_came_before(tmp_path):
    packed = gzip.compress("".join(f"{flaser(n + 1)}\n" for n in range(900)).encode())
    read_stamps, warnings = stamps(tmp_path, packed[: len(packed) // 2])
    assert len(read_stamps) > 350
    assert "cut short" in warnings[0]
    with pytest.raises(InputError, match="cut short"):
        stamps(tmp_path, packed[:30])


def test_decimal_commas_are_named_with_their_line(tmp_path):
    read_stamps, warnings = stamps(tmp_path, f"{flaser(1)}\n{flaser(2).replace('.', ',')}\n")
    assert read_stamps == [1]
    assert "line 2" in warnings[0]
    assert "decimal point" in warnings[0]


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="characters long"):
        stamps(tmp_path, gzip.compress(b"FLASER 9 " + b"1 " * 3_000_000))


WORDS = st.sampled_from(
    ["0", "1", "2", "5", "-3", "1e99", "1e999", "nan", "9" * 30, "x", "2.5", ""]
)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    line=st.sampled_from([flaser(1, 4), robotlaser()]),
    edits=st.lists(st.tuples(st.integers(0, 40), WORDS), max_size=4),
)
def test_any_garbled_line_is_a_scan_or_a_warning(tmp_path_factory, line, edits):
    words = line.split()
    for place, word in edits:
        words[place % len(words)] = word
    with suppress(InputError), np.errstate(over="ignore"):
        read_stamps, warnings = stamps(tmp_path_factory.getbasetemp(), " ".join(words))
        assert len(read_stamps) + sum("left out" in text for text in warnings) == 1


@pytest.mark.parametrize(("name", "count"), [("fr079", 4934), ("mit-csail", 1988)])
def test_real_logs_are_read_in_full(data, name, count):
    with open_recording(data / "carmen" / f"{name}.clf.bz2") as recording:
        assert sum(1 for _ in recording.messages(["/scan"])) == count
        assert recording.warnings == []
