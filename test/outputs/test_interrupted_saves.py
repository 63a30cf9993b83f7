"""A save is killed, or finds the disk full, before each of its file operations in turn."""

import errno
import itertools
import os
import shutil
import signal
import sys
import threading
from pathlib import Path

import pytest

from sweep_slam import InputError, write_result
from sweep_slam.outputs.map_server import read_map
from sweep_slam.outputs.transaction import changing, reading
from test.support.small_results import quick_saves, small_result, visible  # noqa: F401

pytestmark = pytest.mark.usefixtures("quick_saves")

NEEDS_SPACE = ("open", "os.mkdir", "os.link", "os.rename")
CHANGES = (*NEEDS_SPACE, "os.remove", "os.rmdir")
OLD, NEW = small_result("monday", lines=True, parts=2), small_result("tuesday", parts=1)
UNHARMED, REFUSED, KILLED, SURVIVED = 0, 2, -signal.SIGKILL, 3


def outcome(work, fault, step):
    """Of `work` in a child process, which meets the fault at its `step`th file operation."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    steps, code = [], 1

    def hook(event, arguments):
        if event == "open" and (isinstance(arguments[0], int) or not arguments[2] & os.O_CREAT):
            return
        if event == "os.mkdir" and os.path.isdir(arguments[0]):
            return
        if event == "os.remove" and arguments[1] == -1 and not os.path.exists(arguments[0]):
            return
        if event in (CHANGES if fault == "kill" else NEEDS_SPACE):
            steps.append(event)
            if len(steps) > step and fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if len(steps) > step:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    try:
        sys.addaudithook(hook)
        work()
        code = SURVIVED if len(steps) > step else UNHARMED
    except InputError as error:
        code = REFUSED if "No space left" in str(error) else 1
    finally:
        os._exit(code)


class Lab:
    """A folder with the old result and a file of the user's, and what a save should make of it."""

    def __init__(self, parent):
        self.folder, self.start = parent / "lab", parent / "start"
        write_result(OLD, self.start)
        (self.start / "notes.txt").write_text("second floor")
        self.before = visible(self.start)
        write_result(NEW, parent / "new")
        kept = {f"earlier-1/{name}": v for name, v in self.before.items() if name != "notes.txt"}
        self.after = visible(parent / "new") | kept | {"notes.txt": b"second floor"}

    def save(self):
        write_result(NEW, self.folder)

    def read(self):
        read_map(self.folder / "part-2/map.yaml")

    def interruptions(self, work, fault):
        for step in itertools.count():
            shutil.rmtree(self.folder, ignore_errors=True)
            shutil.copytree(self.start, self.folder)
            if (code := outcome(work, fault, step)) == UNHARMED:
                assert step > 15
                return
            assert code in ((KILLED,) if fault == "kill" else (REFUSED, SURVIVED))
            self.check_as_another_program()
            yield step

    def check_as_another_program(self):
        found = visible(self.folder)
        for name in (name for name in found if name.endswith(("map.yaml", "run.json"))):
            whole = self.before if self.before.get(name) == found[name] else self.after
            described = ["map.pgm"] if name.endswith("yaml") else ["map.yaml", "state.npz"]
            for other in (str(Path(name).with_name(each)) for each in described):
                assert found[other] == whole[other]


@pytest.mark.parametrize("fault", ["kill", "full disk"])
def test_nothing_is_lost_and_the_same_save_then_works(tmp_path, fault):
    lab, found_new = Lab(tmp_path), set()
    for step in lab.interruptions(lab.save, fault):
        if step % 2:  # else the save itself has to clear up
            lab.read()
            assert visible(lab.folder) in (lab.before, lab.after)
            found_new.add(visible(lab.folder) == lab.after)
        lab.save()
        assert visible(lab.folder) == lab.after
        assert not list(lab.folder.glob(".*"))
    assert found_new == {False, True}


@pytest.fixture
def committed(tmp_path, monkeypatch):
    """A lab whose save was stopped just after its commit."""
    lab = Lab(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("sweep_slam.outputs.transaction._finish", lambda folder: sys.exit())
        with pytest.raises(SystemExit):
            write_result(NEW, lab.start)
    return lab


def test_a_kill_during_the_recovery_loses_nothing(committed):
    for _ in committed.interruptions(committed.read, "kill"):
        committed.read()
        assert visible(committed.folder) == committed.after


def test_a_reader_that_may_not_write_refuses_only_a_half_made_save(committed, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    for name in ("unlink", "rename", "replace", "mkdir"):
        monkeypatch.setattr(Path, name, refuse)
    assert read_map(committed.start.with_name("new") / "map.yaml").cells.shape == (6, 6)
    with pytest.raises(InputError, match=r"is safe in .*Read-only.* copy all of it"):
        read_map(committed.start / "map.yaml")


def test_a_writer_waits_for_a_reader_and_for_another_writer(tmp_path):
    write_result(OLD, tmp_path)
    for holder in (reading(tmp_path / "part-2/state.npz"), changing(tmp_path)):
        writer = threading.Thread(
            target=write_result, args=(small_result("n", live=True), tmp_path)
        )
        with holder:
            before = visible(tmp_path)
            writer.start()
            writer.join(0.2)
            assert writer.is_alive() and visible(tmp_path) == before
        writer.join()
        assert visible(tmp_path) != before
