import shutil
import struct
import tarfile
import tempfile
import zipfile

import pytest

from sweep_core.errors import InputError
from sweep_slam.recordings import archives
from sweep_slam.recordings.opener import open_recording
from test.support.bag_files import KINDS, numbered_messages, scans_in, write_bag

WHOLE = (list(range(200)), [])


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Whatever happens, nothing unpacked may stay."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert list(folder.iterdir()) == []


def packed(tmp_path, kind="mcap", form="zip"):
    (tmp_path / "in" / "monday").mkdir(parents=True)
    write_bag(tmp_path / "in" / "monday" / "run", kind, numbered_messages(range(200)))
    (tmp_path / "in" / "notes.txt").write_text("second floor")
    return tmp_path / shutil.make_archive(str(tmp_path / "sent"), form, tmp_path / "in")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["zip", "gztar"])
def test_a_packed_bag_is_read_under_the_archives_name(tmp_path, kind, form):
    path = packed(tmp_path, kind, form)
    assert scans_in(path) == WHOLE
    with open_recording(path) as recording:
        assert recording.path == path


def test_macos_litter_is_ignored(tmp_path):
    path = packed(tmp_path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("__MACOSX/monday/run/._run.mcap", b"\0\5")
        archive.writestr("monday/run/._run.mcap", b"\0\5")
    assert scans_in(path) == WHOLE


def test_a_zipped_log_is_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("lab.clf", "FLASER 2 1 1 0 0 0 0 0 0 5.5 host 0\n")
        archive.writestr("lab.relations", "")
    with open_recording(tmp_path / "log.zip") as recording:
        assert [message.arrival for message in recording.messages(["/scan"])] == [5.5]


def test_a_member_cannot_leave_the_scratch_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "sent.zip", "w") as archive:
        archive.writestr("../../stray.bag", b"x")
    with pytest.raises(InputError, match="outside its folder"):
        scans_in(tmp_path / "sent.zip")
    assert not (tmp_path / "stray.bag").exists()


def test_links_are_not_followed(tmp_path):
    bag = write_bag(tmp_path / "elsewhere", "ros1", numbered_messages(range(3)))
    (tmp_path / "link.bag").symlink_to(bag)
    with tarfile.open(tmp_path / "sent.tar", "w") as archive:
        archive.add(tmp_path / "link.bag", "link.bag")
    with pytest.raises(InputError, match=r"sent\.tar holds no bag"):
        scans_in(tmp_path / "sent.tar")


def test_a_zip_that_declares_too_much_is_refused_before_unpacking(tmp_path):
    path = packed(tmp_path)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 4 * 10**9)
    path.write_bytes(content)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        scans_in(path)


@pytest.mark.parametrize(("limit", "value"), [("MAX_UNPACKED_BYTES", 10**5), ("MAX_MEMBERS", 2)])
@pytest.mark.parametrize("form", ["zip", "gztar"])
def test_limits_hold_for_each_kind_of_archive(tmp_path, monkeypatch, form, limit, value):
    monkeypatch.setattr(archives, limit, value)
    with pytest.raises(InputError, match="limit"):
        scans_in(packed(tmp_path, form=form))


def test_the_size_limit_holds_for_a_compressed_file(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**5)
    with pytest.raises(InputError, match="limit"):
        scans_in(write_bag(tmp_path / "run", "sqlite", numbered_messages(range(200)), "file"))


def test_a_cut_tar_is_salvaged(tmp_path):
    path = packed(tmp_path, "ros1", "gztar")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    numbers, warnings = scans_in(path)
    assert numbers == list(range(len(numbers)))
    assert len(numbers) > 100
    assert "sent.tar.gz is cut short" in warnings[0]


def test_a_cut_zip_is_refused_by_its_damage(tmp_path):
    path = packed(tmp_path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        scans_in(path)
