import shutil
import sqlite3
import struct
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_core.errors import InputError
from sweep_slam.recordings.opener import open_recording
from test.support.bag_files import KINDS, numbered_messages, scans_in, snapshot, write_bag

COUNT = 600
FORMS = [
    ("sqlite", None),
    ("sqlite", "file"),
    ("mcap", None),
    ("mcap", "storage"),
    ("ros1", None),
    ("ros1", "lz4"),
    ("ros1", "bz2"),
]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Bags of over two megabytes, in which a scan overflows an SQLite page."""
    stored = list(numbered_messages(range(COUNT), beams=1081))
    return {
        (kind, packing): write_bag(tmp_path_factory.mktemp("bag") / "run", kind, stored, packing)
        for kind, packing in FORMS
    }


def saved(folder, source, content):
    path = folder / source.name
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.parametrize("tail", [b"", bytes(9000)], ids=["cut", "zero-filled"])
def test_a_bag_cut_short_gives_what_came_before(tmp_path, whole, form, share, tail):
    content = whole[form].read_bytes()
    saved(tmp_path, whole[form], content[: int(share * len(content))] + tail)
    before = snapshot(tmp_path)
    with open_recording(tmp_path) as recording:
        arrivals = [message.arrival for message in recording.messages(["/scan"])]
        warnings = recording.warnings
    assert len(arrivals) > (share - 0.08) * COUNT
    assert [round((time - arrivals[0]) * 10) for time in arrivals] == list(range(len(arrivals)))
    assert "cut short" in warnings[0]
    assert snapshot(tmp_path) == before
    if not tail:
        assert scans_in(tmp_path)[0] == list(range(len(arrivals)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_with_nothing_left_is_refused_by_its_damage(tmp_path, whole, kind):
    source = whole[kind, None]
    for length in (5, 20, 100):
        with pytest.raises(InputError, match="cut short"):
            scans_in(saved(tmp_path, source, source.read_bytes()[:length]))


@pytest.mark.parametrize("packing", [None, "lz4"])
def test_an_active_ros1_bag_is_read_into_its_open_chunk(tmp_path, whole, packing):
    """While recording, the bag's header has no index and the last chunk's has no size."""
    content = bytearray(whole["ros1", packing].read_bytes())
    at = content.index(b"index_pos=") + 10
    (index,) = struct.unpack_from("<Q", content, at)
    content[at : at + 8] = bytes(8)
    size_at = content.index(b"size=", content.rindex(b"op=\x05", 0, index)) + 5
    (length,) = struct.unpack_from("<I", content, size_at + 4)
    content[size_at : size_at + 8] = bytes(8)
    (tmp_path / "run.bag.active").write_bytes(content[: size_at + 8 + length])
    numbers, warnings = scans_in(tmp_path)
    assert numbers == list(range(COUNT))
    assert "run.bag.active was not closed properly" in warnings[0]


@pytest.mark.parametrize("form", [("mcap", "storage"), ("ros1", "bz2"), ("sqlite", None)], ids=str)
def test_damage_in_the_middle_loses_only_its_neighbourhood(tmp_path, whole, form):
    content = bytearray(whole[form].read_bytes())
    middle = len(content) // 2
    content[middle : middle + 5000] = bytes(5000)
    if form[0] == "ros1":  # keep the records' own headers, which alone lead to the next
        content = bytearray(whole[form].read_bytes())
        middle = content.index(b"BZh", middle) + 100
        content[middle : middle + 50] = bytes(50)
    with open_recording(saved(tmp_path, whole[form], content)) as recording:
        times = [message.arrival for message in recording.messages(["/scan"])]
        assert recording.warnings
    assert times == sorted(set(times))
    assert times[-1] - times[0] == pytest.approx((COUNT - 1) / 10)
    assert 0.5 * COUNT < len(times) <= COUNT


def test_a_row_whose_time_is_corrupt_is_left_out(tmp_path):
    file = write_bag(tmp_path / "run", "sqlite", numbered_messages(range(5)))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("UPDATE messages SET timestamp = 'garbage' WHERE id = 3")
    numbers, warnings = scans_in(file)
    assert numbers == [0, 2, 3, 4]
    assert "damaged" in warnings[0]


def test_messages_still_in_the_write_ahead_log_are_read_from_a_read_only_folder(tmp_path):
    file = write_bag(tmp_path / "run", "sqlite", numbered_messages(range(10)))
    copy = tmp_path / "after power loss"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF")
        numbers = dict(database.execute("SELECT name, id FROM topics"))
        for topic, _, time, stored in numbered_messages(range(10, 300)):
            row = (numbers[topic], time, stored)
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", row)
        shutil.copytree(file.parent, copy, ignore=shutil.ignore_patterns("*.yaml"))
    assert (copy / f"{file.name}-wal").stat().st_size > 0
    copy.chmod(0o555)
    before = snapshot(copy)
    numbers, warnings = scans_in(copy)
    assert numbers == list(range(300))
    assert "was not closed properly" in warnings[0]
    assert snapshot(copy) == before
    copy.chmod(0o755)
    before = snapshot(file.parent)  # closed properly, and still marked as using a log
    assert scans_in(file) == (list(range(300)), [])
    assert snapshot(file.parent) == before


@pytest.mark.parametrize("kind", KINDS)
def test_salvaged_messages_come_in_time_order(tmp_path, kind):
    by_topic = sorted(numbered_messages(range(COUNT), beams=1081), key=lambda stored: stored[0])
    file = write_bag(tmp_path / "run", kind, by_topic)
    file.write_bytes(file.read_bytes()[:-60_000])
    with open_recording(file) as recording:
        times = [message.arrival for message in recording.messages(["/scan", "/odom"])]
    assert len(times) > 1.9 * COUNT
    assert times == sorted(times)


@pytest.mark.parametrize(
    "name", ["neato_square.bag", "tb3_lds02_lab/*.db3", "tb3_lds02_mcap/*.mcap"]
)
def test_real_bags_cut_in_half_keep_about_half(data, tmp_path, name):
    source = next((data / "bags").glob(name))
    cut = saved(tmp_path, source, source.read_bytes()[: source.stat().st_size // 2])
    with open_recording(source) as full, open_recording(cut) as half:
        all_scans, kept = (
            [(m.arrival, m.data.ranges.tobytes()) for m in recording.messages(["/scan"])]
            for recording in (full, half)
        )
    assert len(kept) > 0.4 * len(all_scans)
    assert kept == all_scans[: len(kept)]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    stored = list(numbered_messages(range(12), beams=30))
    return [write_bag(tmp_path_factory.mktemp("bag") / "run", k, stored, p) for k, p in FORMS]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(
    form=st.integers(0, len(FORMS) - 1),
    edits=st.lists(st.tuples(st.integers(0, 10**6), st.binary(min_size=1, max_size=8)), max_size=6),
    kept=st.sampled_from([1.0, 0.99, 0.7]),
)
def test_any_damage_gives_messages_or_an_input_error(tmp_path_factory, small, form, edits, kept):
    content = bytearray(small[form].read_bytes())
    for place, garbage in edits:
        place %= len(content)
        content[place : place + len(garbage)] = garbage
    path = saved(tmp_path_factory.getbasetemp(), small[form], content[: int(kept * len(content))])
    with suppress(InputError), open_recording(path) as recording:
        read = list(recording.messages([topic.name for topic in recording.topics]))
        assert len(read) <= 24
