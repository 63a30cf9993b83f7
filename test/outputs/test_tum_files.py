from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sweep_core.errors import InputError
from sweep_slam.outputs.tum import planar_poses, read_table, read_tum, tum_rows, write_tum
from test.support.text_forms import TEXT_FORMS

TEXT = "1.5 1 -2 0 0 0 0.6 0.8\n2.5 1e-1 4 0 0 0 0 1\n"
ROWS = [[1.5, 1, -2, 0, 0, 0, 0.6, 0.8], [2.5, 0.1, 4, 0, 0, 0, 0, 1]]
FORMS = {
    **TEXT_FORMS,
    "commas": lambda text: text.replace(" ", ", ").encode(),
    "spreadsheet": lambda text: f"t;x;y;z;qx;qy;qz;qw\n{text};;;\n".replace(" ", ";").encode(),
}
seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize("form", FORMS)
def test_tum_and_relations_read_the_same_however_they_were_saved(tmp_path, form):
    (tmp_path / "path").write_bytes(FORMS[form](TEXT))
    assert read_tum(tmp_path / "path").tolist() == read_table(tmp_path / "path").tolist() == ROWS


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ("3,5 1,0 2,0 0 0 0 0 1", "line 3.*decimal point"),
        ("3 1 2 0 0 0 1", "line 3: expected 8"),
        ("3 nan 2 0 0 0 0 1", "line 3"),
        ("#N/A,1,2,0,0,0,0,1", "line 3"),
        ("3 1 2 0 0 0 0 0", "pose 3 .* unit quaternion"),
    ],
)
def test_a_bad_line_is_named(tmp_path, last, words):
    (tmp_path / "path").write_text(TEXT + last)
    with pytest.raises(InputError, match=words):
        read_tum(tmp_path / "path")


@seeded
@given(
    microseconds=st.integers(0, 4 * 10**15),
    poses=arrays(float, (3, 3), elements=st.floats(-3.14, 3.14)),
)
def test_stamps_and_poses_survive_the_file(tmp_path_factory, microseconds, poses):
    path = tmp_path_factory.getbasetemp() / "round.tum"
    write_tum(path, tum_rows((microseconds + np.arange(3)) / 1e6, poses))
    assert path.read_text().split()[0] == f"{microseconds // 10**6}.{microseconds % 10**6:06}"
    assert planar_poses(read_tum(path)) == pytest.approx(poses, abs=1e-6)


@seeded
@given(st.text('0123456789.,;-e "#\n\t', max_size=40).map(str.encode) | st.binary(max_size=40))
def test_any_file_gives_rows_or_an_input_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.tum"
    path.write_bytes(content)
    with suppress(InputError):
        assert read_table(path).shape[1] == 8
