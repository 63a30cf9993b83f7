import gzip
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sweep_core.errors import InputError
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.recordings.decoding import Decoder, newest_types
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.storage.streams import Stream
from test.support.bag_files import KINDS, numbered_messages, scans_in, write_bag

ALL = list(range(30))
WHOLE = (ALL, [])


def bag(path, kind, numbers=ALL, **options):
    return write_bag(path, kind, numbered_messages(numbers), **options)


def without_definitions(file):
    """As Humble writes it."""
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; VACUUM")


def only_message(path):
    with open_recording(path) as recording:
        (message,) = recording.messages([topic.name for topic in recording.topics])
        return message.data


@pytest.mark.parametrize("kind", ["sqlite", "mcap"])
@pytest.mark.parametrize("metadata", [None, b"", b"\0" * 99, b"rosbag2_bagfile_information: [\n"])
def test_metadata_is_not_needed(tmp_path, kind, metadata):
    folder = bag(tmp_path / "run", kind).parent
    (folder / "metadata.yaml").unlink()
    if metadata is not None:
        (folder / "metadata.yaml").write_bytes(metadata)
    assert scans_in(folder) == WHOLE


@pytest.mark.parametrize("kind", ["sqlite", "mcap"])
def test_a_bag_is_named_by_its_folder_file_metadata_or_parent(tmp_path, kind):
    file = bag(tmp_path / "run", kind)
    file = file.parent.rename(tmp_path / "run #1 100%?") / file.name
    for path in (file, file.parent, file.parent / "metadata.yaml", tmp_path):
        assert scans_in(path) == WHOLE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["download", "wrong.db3", "wrong.mcap", "wrong.bag"])
def test_the_format_is_told_by_content(tmp_path, kind, name):
    (tmp_path / "alone").mkdir()
    file = bag(tmp_path / "run", kind).rename(tmp_path / "alone" / name)
    assert scans_in(file) == scans_in(file.parent) == WHOLE


@pytest.mark.parametrize(
    ("kind", "compression"),
    [
        ("sqlite", "file"),
        ("sqlite", "message"),
        ("mcap", "file"),
        ("mcap", "message"),
        ("mcap", "storage"),
        ("ros1", "bz2"),
        ("ros1", "lz4"),
    ],
)
def test_compressed_bags_are_read_with_and_without_metadata(tmp_path, kind, compression):
    file = bag(tmp_path / "run", kind, compression=compression)
    assert scans_in(file.parent) == WHOLE
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    assert scans_in(file) == WHOLE


@pytest.mark.parametrize("dropped", [1, 2])
def test_an_mcap_summary_need_not_repeat_the_schemas(tmp_path, dropped):
    file = bag(tmp_path / "run", "mcap")
    content = bytearray(file.read_bytes())
    (position,) = struct.unpack_from("<Q", content, len(content) - 28)
    while dropped:
        opcode, length = struct.unpack_from("<BQ", content, position)
        if opcode == 3:
            content[position], dropped = 0x80, dropped - 1  # a private record, which readers skip
        position += 9 + length
    file.write_bytes(content)
    assert scans_in(file) == WHOLE
    with open_recording(file) as recording:
        assert {t.type for t in recording.topics} == {messages.LASER_SCAN, messages.ODOMETRY}


def test_a_gzipped_bag_and_its_plain_copy_count_once(tmp_path):
    file = bag(tmp_path / "run", "ros1")
    (tmp_path / "run.bag.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert scans_in(tmp_path / "run.bag.gz") == scans_in(tmp_path) == WHOLE


def split(tmp_path, kind, name, count=12, **options):
    folder = tmp_path / "split"
    folder.mkdir()
    for part in range(count):
        file = bag(tmp_path / f"part{part}", kind, range(3 * part, 3 * part + 3), **options)
        file.rename(folder / (name.format(part) + "".join(file.suffixes)))
    return folder


@pytest.mark.parametrize(
    ("kind", "name", "compression"),
    [
        ("sqlite", "rosbag2_2025_01_02-10_11_12_{0}", None),
        ("sqlite", "run_{0}", "file"),
        ("mcap", "{0}_run_2025_01_02-10_11_{0:02}", None),
        ("ros1", "run_2025-01-02-10-11-{0:02}_{0}", None),
        ("ros1", "2025-01-02-10-11-{0:02}_{0}", None),
    ],
)
def test_the_parts_of_a_split_bag_are_read_in_order(tmp_path, kind, name, compression):
    folder = split(tmp_path, kind, name, compression=compression)
    assert scans_in(folder) == (list(range(36)), [])


def test_missing_empty_and_unlisted_parts_are_named(tmp_path):
    folder = split(tmp_path, "sqlite", "run_{0}", count=4)
    (folder / "metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  relative_file_paths: "
        "[run/run_0.db3, run/run_1.db3, run/run_2.db3, run/run_3.db3]\n"
    )
    assert "one of the 4 files" in scans_in(folder / "run_2.db3")[1][0]
    (folder / "run_1.db3").rename(folder / "other.db3")
    (folder / "run_3.db3").write_bytes(b"")
    numbers, warnings = scans_in(folder)
    assert numbers == [0, 1, 2, 6, 7, 8]
    for words in ("left out: other.db3", "missing: run_1", "run_3.db3 is empty"):
        assert words in " ".join(warnings)


@pytest.mark.parametrize(
    ("names", "later"),
    [(("hall", "lab"), 30), (("run_1", "run_2"), 36_000), (("run_1", "run_2"), 0)],
    ids=["other names", "an hour apart", "at the same time"],
)
def test_unrelated_bags_in_one_folder_are_listed(tmp_path, names, later):
    bag(tmp_path / names[0], "ros1")
    bag(tmp_path / names[1], "ros1", range(later, later + 30))
    with pytest.raises(InputError, match=rf"several recordings(?s:.*){names[0]}.bag\n  {names[1]}"):
        scans_in(tmp_path)


def test_a_folder_of_bag_folders_is_listed(tmp_path):
    bag(tmp_path / "hall", "mcap")
    bag(tmp_path / "lab", "sqlite")
    with pytest.raises(InputError, match=r"Name one of them:\n  hall\n  lab"):
        scans_in(tmp_path)


def test_metadata_alone_is_no_bag(tmp_path):
    bag(tmp_path / "run", "mcap").unlink()
    with pytest.raises(InputError, match=r"no \.db3 or \.mcap"):
        scans_in(tmp_path / "run")


def test_standard_types_need_no_embedded_definitions(tmp_path):
    file = bag(tmp_path / "run", "sqlite")
    without_definitions(file)
    assert scans_in(file) == WHOLE


@pytest.mark.parametrize("embedded", [True, False])
@pytest.mark.parametrize(("distro", "extra"), [("ROS2_HUMBLE", ()), ("ROS2_JAZZY", (0.01,))])
def test_range_is_read_as_each_distro_defines_it(tmp_path, distro, extra, embedded):
    store = get_typestore(Stores[distro])
    sent = store.types[messages.RANGE](builders.header(1.0, "sonar"), 0, 0.1, 0.2, 4.0, 1.5, *extra)
    stored = [("/range", messages.RANGE, 1, store.serialize_cdr(sent, messages.RANGE))]
    file = write_bag(tmp_path / "run", "sqlite", stored, store=store)
    if not embedded:
        without_definitions(file)
    assert only_message(file).range == 1.5


@pytest.mark.parametrize("embedded", [True, False])
def test_radar_types_are_read(tmp_path, embedded):
    store, values = newest_types(), np.arange(4)
    head, pause = (
        builders.header(1.0, "radar"),
        builders.build("builtin_interfaces/msg/Duration", 0, 5),
    )
    echo = store.types["marine_sensor_msgs/msg/RadarEcho"](values.astype("f4"))
    image = builders.build(messages.IMAGE, head, 2, 2, "mono8", 0, 2, values.astype("u1"))
    fields = {
        messages.RADAR_SECTOR: (head, 0.5, 0.1, pause, pause, 0.0, 90.0, [echo]),
        messages.RADAR_B_SCAN: (image, values.astype("u2"), values.astype("u8")),
    }
    read = []
    for number, (kind, own) in enumerate(fields.items()):
        stored = [("/radar", kind, 1, store.serialize_cdr(store.types[kind](*own), kind))]
        file = write_bag(tmp_path / f"run{number}", "sqlite", stored, store=store)
        if not embedded:
            without_definitions(file)
        read.append(only_message(file))
    assert list(read[0].intensities[0].echoes) == list(read[1].timestamps) == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", ["sqlite", "mcap"])
def test_an_embedded_definition_outranks_the_known_one(tmp_path, kind):
    store, name = get_typestore(Stores.ROS2_HUMBLE), messages.RADAR_B_SCAN
    store.register(get_types_from_msg("float64 bin_size\nuint64[] timestamps", name))
    data = store.serialize_cdr(store.types[name](0.25, np.arange(2, dtype="u8")), name)
    file = write_bag(tmp_path / "run", kind, [("/radar", name, 1, data)], store=store)
    assert only_message(file).bin_size == 0.25


def test_a_definition_may_be_idl_or_garbled():
    modules = "module acme { module msg { struct Depth { uint8 m; }; }; };"
    idl = f"{'=' * 80}\nIDL: acme/msg/Depth\n{modules}"
    assert Decoder(Stream(1, "/depth", "acme/msg/Depth", "cdr", idl))(b"\0\1\0\0\7").m == 7
    topic, kind, _, data = next(numbered_messages([0]))
    assert len(Decoder(Stream(1, topic, kind, "cdr", "]] garbled"))(data).ranges) == 360


@pytest.mark.parametrize("kind", ["sqlite", "mcap"])
def test_undecodable_messages_are_counted_and_left_out(tmp_path, kind):
    stored = list(numbered_messages(ALL))
    stored[4] = (*stored[4][:3], stored[4][3][:50])
    stored[8] = (*stored[8][:3], b"\xff" * 300)
    numbers, warnings = scans_in(write_bag(tmp_path / "run", kind, stored))
    assert numbers == [n for n in ALL if n not in (2, 4)]
    assert len(warnings) == 1
    assert warnings[0].startswith("2 of the messages on /scan cannot be decoded")


def test_every_real_bag_is_read_in_full(data, tmp_path):
    for path in sorted((data / "bags").iterdir()):
        with open_recording(path) as recording:
            scan = next(t for t in recording.topics if t.type == messages.LASER_SCAN)
            assert sum(1 for _ in recording.messages([scan.name])) == scan.size > 100
            assert recording.warnings == []
    bare = shutil.copy(next((data / "bags" / "tb3_lds02_no_tf").glob("*.db3")), tmp_path)
    with open_recording(bare) as recording:
        assert next(recording.messages(["/odom"])).data.header.frame_id == "odom"
