import errno
import json

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam.outputs.atomic import atomic_file, check_writable, to_json, write_text


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_write_that_fails_leaves_the_earlier_file_and_no_litter(tmp_path, fault, seen):
    path = tmp_path / "run.json"
    write_text(path, "earlier")
    with pytest.raises(seen), atomic_file(path) as file:
        file.write(b"half")
        raise fault
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "earlier")


def test_the_new_content_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "run.json"
    write_text(path, "earlier")
    with atomic_file(path) as file:
        file.write(b"later")
        file.flush()
        assert path.read_text() == "earlier"
    assert path.read_text() == "later"


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    path = tmp_path / "run.json"
    with atomic_file(path) as first:
        write_text(path, "the quicker writer")
        first.write(b"slower")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "slower")


def test_checking_a_folder_creates_nothing(tmp_path):
    check_writable(tmp_path / "not" / "yet")
    assert list(tmp_path.iterdir()) == []


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "file").write_text("kept")
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="Choose another output folder"):
            check_writable(folder)


def test_json_is_strict():
    text = to_json({"a": np.array([1.0, np.nan]), "b": (np.int64(2), float("inf"))})
    assert json.loads(text) == {"a": [1.0, None], "b": [2, None]}
