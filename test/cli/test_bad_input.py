import pytest

from test.support.bag_files import numbered_messages, snapshot, write_bag
from test.support.command_line import refusal


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Inputs of every kind, and an earlier result. A refused command must change none of it."""
    monkeypatch.chdir(tmp_path)
    stored = list(numbered_messages(range(5)))
    write_bag(tmp_path / "good", "ros1", stored)
    write_bag(tmp_path / "no_scans", "sqlite", [m for m in stored if m[0] != "/scan"])
    write_bag(tmp_path / "nothing", "ros1", [])
    (tmp_path / "empty.bag").touch()
    (tmp_path / "bare").mkdir()
    (tmp_path / "notes.txt").write_text("second floor\n")
    (tmp_path / "pointer.bag").write_text("version https://git-lfs.github.com/spec/v1\n")
    (tmp_path / "earlier").mkdir()
    (tmp_path / "earlier" / "map.yaml").write_text("kept")
    before = snapshot(tmp_path), sorted(tmp_path.iterdir())
    yield tmp_path
    assert (snapshot(tmp_path), sorted(tmp_path.iterdir())) == before


UNREADABLE = [
    ("missing.bag", "There is no recording at missing.bag"),
    ("empty.bag", "empty.bag is empty"),
    ("nothing.bag", "Nothing was recorded"),
    ("bare", "holds no bag"),
    ("notes.txt", "is not a bag"),
    ("pointer.bag", "git lfs pull"),
]


@pytest.mark.parametrize(("name", "words"), [*UNREADABLE, ("no_scans", "no laser scans")])
@pytest.mark.parametrize("out", [(), ("--out", "earlier")])
def test_run_refuses_what_holds_no_scans(folder, name, words, out):
    assert words in refusal("run", name, *out)


@pytest.mark.parametrize(("name", "words"), UNREADABLE)
def test_info_refuses_what_is_no_recording(folder, name, words):
    assert words in refusal("info", name)


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set scan.timeing=auto", "Did you mean 'scan.timing'?"),
        ("--set map.resolution=-1", "map.resolution cannot be"),
        ("--set scan.timing", "KEY=VALUE"),
        ("--config missing.yaml", "Cannot read missing.yaml"),
        ("--robot roomba", "waffle_pi"),
        ("--backend karto", "Choose one of: hector"),
        ("--out notes.txt", "Cannot write to notes.txt"),
        ("--out notes.txt/below", "Choose another output folder"),
    ],
)
def test_a_wrong_option_is_refused(folder, command, options, words):
    usual = ("--backend", "hector", "--out", "earlier")
    assert words in refusal(command, "good.bag", *usual, *options.split())


def test_the_output_folder_is_checked_before_the_recording_is_opened(folder):
    assert "Cannot write" in refusal("run", "missing.bag", "--out", "notes.txt")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("eval trajectory missing.tum missing.tum", "Cannot read missing.tum"),
        ("eval trajectory empty.bag empty.bag", "holds no poses"),
        ("eval grid notes.txt notes.txt", "key: value"),
        ("simulate moon --out earlier", "The scenarios are"),
        ("simulate room --out no_scans", "holds a recorded bag"),
        ("compare good.bag missing.bag", "no recording at missing.bag"),
        ("compare good.bag --backend hector --vary scan.timing=auto,never", "cannot be 'never'"),
        ("compare good.bag --backend hector --vary fastslam.particles=1,2", "Add --backend"),
        ("compare good.bag --backend hector --reference notes.txt", "holds no poses"),
        ("compare good.bag --backend hector --seeds 5000 --vary imu.enabled=0,1", "the limit"),
    ],
)
def test_other_commands_refuse_alike(folder, words, expected):
    assert expected in refusal(*words.split())
