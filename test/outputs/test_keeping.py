"""One folder holds one result, and keeps what it replaces unless that can be made again."""

import json
import os
import shutil
from dataclasses import replace
from functools import partial

import pytest

from sweep_core.mapping.occupancy import MapTooLargeError, check_size
from sweep_core.maps import Map
from sweep_slam import InputError, map_recording, write_result
from sweep_slam.outputs.folder import save_pass, save_result
from sweep_slam.outputs.state_file import read_state
from test.support.command_line import refusal, sweep_slam
from test.support.small_results import quick_saves, small_result, visible  # noqa: F401

pytestmark = pytest.mark.usefixtures("quick_saves")


def subfolders(folder):
    return sorted(path.name for path in folder.iterdir() if path.is_dir())


@pytest.mark.parametrize(
    "old",
    [
        small_result("tuesday"),
        small_result("monday", start=100.0),
        small_result("monday", resume="lab/state.npz"),
        small_result("monday", localize="other/map.yaml"),
        small_result("monday", live=True, parts=1),
        small_result("monday", live=True, merged=["a", "b"]),
    ],
)
def test_what_this_recording_cannot_make_again_is_kept_whole(tmp_path, old):
    write_result(old, tmp_path)
    before = visible(tmp_path)
    receipt = save_result(small_result("monday"), tmp_path)
    assert visible(tmp_path / "earlier-1") == before
    assert receipt.notes == [f"The map that was in {tmp_path} is kept in {tmp_path}/earlier-1"]


def test_stale_files_go_and_the_users_stay(tmp_path):
    lab, fresh = tmp_path / "lab", tmp_path / "fresh"
    first = small_result("monday", lines=True, parts=2)
    write_result(replace(first, other_passes={1: small_result("lap")}), lab)
    own = dict.fromkeys(["notes.txt", "part-2/notes.txt", "truth.tum", "pass-2/state.npz"], b"")
    for name in own:
        (lab / name).parent.mkdir(exist_ok=True)
        (lab / name).touch()
    for folder in (lab, fresh):
        write_result(small_result("monday"), folder)
    assert visible(lab) == visible(fresh) | own
    assert subfolders(lab) == ["part-2", "pass-2"]


def test_localizing_takes_away_another_map_but_not_its_own(tmp_path):
    write_result(small_result("monday", parts=1), tmp_path)
    part = visible(tmp_path / "part-2")
    for _ in range(2):
        write_result(small_result("friday", localize=str(tmp_path / "part-2/map.yaml")), tmp_path)
    assert not (tmp_path / "state.npz").exists() and (tmp_path / "earlier-1/state.npz").exists()
    assert visible(tmp_path / "part-2") == part and subfolders(tmp_path) == ["earlier-1", "part-2"]


def test_a_map_that_was_painted_on_is_kept_even_without_hard_links(tmp_path, monkeypatch):
    write_result(small_result("monday"), tmp_path)
    (tmp_path / "map.pgm").write_text("painted")
    os.utime(tmp_path / "run.json", (0, 0))
    monkeypatch.setattr(os, "link", lambda *_: open(tmp_path / "no/such/file"))  # noqa: SIM115
    write_result(small_result("monday"), tmp_path)
    assert (tmp_path / "earlier-1/map.pgm").read_text() == "painted"


@pytest.mark.parametrize("report", ['{"recording": "monday"}', "[]", '{"metrics": 1}', "{"])
def test_a_result_of_an_earlier_release_or_with_a_damaged_report_is_kept(tmp_path, report):
    """An earlier release may have left another run's state beside its `run.json`."""
    write_result(small_result("nine visits"), tmp_path)
    (tmp_path / "run.json").write_text(report)
    before = visible(tmp_path)
    write_result(small_result("monday"), tmp_path)
    assert visible(tmp_path / "earlier-1") == before


def test_a_recordings_pass_does_not_write_over_a_nodes(tmp_path):
    save_pass(small_result("live", live=True, lines=True), tmp_path, 2)
    before = visible(tmp_path)
    write_result(replace(small_result("monday"), other_passes={1: small_result("lap")}), tmp_path)
    assert visible(tmp_path / "earlier-1") == before
    assert not {"lines.json", ".automatic"} & set(os.listdir(tmp_path / "pass-1"))


def test_the_newest_and_the_largest_copies_stay_and_so_does_all_that_is_the_users(tmp_path):
    (tmp_path / "map.yaml").write_text("of another program")  # becomes earlier-1
    for number, size in enumerate((900, 1, 800, 20, 30, 1, 1, 1), start=2):
        result = small_result(f"to earlier-{number}", size=size, parts=1)
        notes = save_result(result, tmp_path, copies=4).notes
        if number == 6:
            shutil.copytree(tmp_path / "earlier-3", tmp_path / "kitchen")
            (tmp_path / "earlier-5/notes.txt").touch()
    kept = sorted(file.parent.name for file in tmp_path.glob("*/map.yaml"))
    assert kept == [*(f"earlier-{n}" for n in (1, 2, 4, 7, 8)), "kitchen", "part-2"]
    assert os.listdir(tmp_path / "earlier-5") == ["notes.txt"]
    assert not (tmp_path / "earlier-3").exists() and f"Removed {tmp_path}/earlier-6" in notes[1]


def test_a_copy_that_is_in_use_is_not_pruned(tmp_path):
    for number in range(6):
        source = {"localize": str(tmp_path / "earlier-1/map.yaml")} if number else {}
        save_result(small_result(str(number), **source), tmp_path, copies=1)
    assert subfolders(tmp_path) == ["earlier-1", "earlier-5"]


@pytest.mark.parametrize("name", ["map.png/", "part-2"])
def test_what_is_in_the_way_is_named_before_anything_changes(tmp_path, name):
    (tmp_path / name).mkdir() if name.endswith("/") else (tmp_path / name).symlink_to("nowhere")
    with pytest.raises(InputError, match="is in the way"):
        write_result(small_result("monday", parts=1), tmp_path)
    assert len(os.listdir(tmp_path)) == 1


def test_a_map_too_large_to_draw_costs_neither_its_state_nor_the_old_map(tmp_path):
    result = small_result("monday", parts=1)
    write_result(result, tmp_path)
    before = visible(tmp_path)
    with pytest.raises(MapTooLargeError):
        write_result(replace(result, map=Map(partial(check_size, 10**6, 10**6, 0.05))), tmp_path)
    assert visible(tmp_path / "earlier-1") == before
    files = sorted(path.name for path in tmp_path.iterdir() if path.is_file())
    assert files == ["state.npz", "trajectory.tum"] and read_state(tmp_path / "state.npz")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bag")
    assert sweep_slam("simulate", "room", "--out", folder).code == 0
    return folder


def test_two_runs_that_resume_into_one_folder_are_both_kept(bag, tmp_path):
    run = ("run", bag, "--out", tmp_path)
    assert sweep_slam(*run).code == sweep_slam(*run).code == 0 and not subfolders(tmp_path)
    slower = map_recording(bag, resume=tmp_path)
    assert (
        "Another run" not in sweep_slam(*run, "--resume", tmp_path, "--set", "scan.max_range=3").out
    )
    quicker = visible(tmp_path)
    assert "Another run saved" in save_result(slower, tmp_path).notes[0]
    assert "Another run saved" in json.loads((tmp_path / "run.json").read_text())["warnings"][-1]
    assert visible(tmp_path / "earlier-1") == quicker
    assert f"is kept in {tmp_path}/earlier-2\nWritten to" in sweep_slam(*run).out
    (tmp_path / "state.npz").unlink()
    assert f"Did you mean {tmp_path}/earlier-" in refusal(*run, "--resume", tmp_path)


@pytest.mark.parametrize("is_bag", [False, True])
def test_the_truth_of_a_demo_goes_with_it_and_that_of_a_bag_stays(tmp_path, is_bag):
    demo = small_result("office", metrics={"ate_rmse": 0.0})
    save_result(demo, tmp_path, write_extras=lambda draft: (draft / "truth.tum").touch())
    if is_bag:
        (tmp_path / "metadata.yaml").touch()
    write_result(small_result("monday"), tmp_path)
    assert (tmp_path / "truth.tum").exists() == is_bag
    assert (tmp_path / "earlier-1/truth.tum").exists() != is_bag
