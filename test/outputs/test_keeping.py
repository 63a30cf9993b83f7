import json
import os
import shutil

from sweep_slam.outputs import keeping
from test.support.command_line import sweep_slam


def copy_in(parent, size, automatic=True):
    folder = keeping.new_numbered_folder(parent, "pass")
    (folder / "state.npz").write_bytes(bytes(size))
    keeping.mark(folder, automatic)
    if automatic:
        os.utime(folder / ".automatic", (0, int(folder.name[5:])))
    return folder


def test_the_newest_and_the_largest_copies_stay_and_so_does_all_that_is_the_users(tmp_path):
    copies = [copy_in(tmp_path, size) for size in (9, 1, 8, 2, 3, 1, 1)]
    asked = copy_in(tmp_path, 0, automatic=False)
    renamed = shutil.copytree(copies[1], tmp_path / "kitchen")
    (copies[3] / "notes.txt").touch()
    assert {*keeping.prune(tmp_path, 4)} == {copies[1], copies[3], copies[4]}
    kept = {state.parent for state in tmp_path.glob("*/state.npz")}
    assert kept == {copies[0], copies[2], copies[5], copies[6], asked, renamed}
    assert (copies[3] / "notes.txt").exists() and not copies[1].exists()


def test_a_command_writes_over_its_own_result_but_not_over_a_live_map(tmp_path):
    sweep_slam("simulate", "room", "--out", tmp_path / "bag")
    run = ("run", tmp_path / "bag", "--out", tmp_path / "lab")
    assert sweep_slam(*run).code == sweep_slam(*run).code == 0
    assert not list(tmp_path.glob("lab/earlier-*"))
    (tmp_path / "lab/run.json").write_text(json.dumps({"backend": "hector"}))
    assert f"kept in {tmp_path}/lab/earlier-1" in sweep_slam(*run).out
    assert len(list(tmp_path.glob("lab/**/state.npz"))) == 2
