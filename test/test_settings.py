import textwrap
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_core.errors import InputError
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.profiles import profile_names
from sweep_slam.settings import load_block, load_settings, parse_assignments
from test.support.text_forms import TEXT_FORMS

PLAIN = """\
scan:
  timing: reverse
  max_range: 1.25e1
  mount: [-0.064, 0, 0.1, 0, 0, 0]
odometry.enabled: false
"""


def for_node(name, text):
    return f"{name}:\n  ros__parameters:\n{textwrap.indent(text, '    ')}"


ROS = for_node("/**", f"use_sim_time: true\nnode:\n  anything: 1\n{PLAIN}")


def shared_from(folder, content, **options):
    path = folder / "settings.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(config=path, **options).shared


@pytest.mark.parametrize("text", [PLAIN, ROS], ids=["plain", "ros"])
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, form):
    shared = shared_from(tmp_path, TEXT_FORMS[form](text))
    assert (shared.scan.timing, shared.scan.max_range) == ("reverse", 12.5)
    assert (shared.scan.mount[0], shared.odometry.enabled) == (-0.064, False)


def test_profile_then_file_then_overrides_outrank_what_is_implied(tmp_path):
    scan = shared_from(
        tmp_path,
        "scan: {min_range: 0.3, clear_range: 3}",
        robot="waffle_pi",
        overrides={"scan.clear_range": "4"},
        implied={"scan.timing": "instant", "scan.max_range": 1, "scan.min_range": 1},
    ).scan
    assert (scan.timing, scan.max_range, scan.min_range, scan.clear_range) == (
        "instant",
        12,
        0.3,
        4,
    )


def test_a_ros_file_gives_this_nodes_block_over_the_shared_one(tmp_path):
    text = for_node("/robot1/hector_mapping", "scan.max_range: 7\n") + ROS
    scan = shared_from(tmp_path, text + for_node("amcl", "max_particles: 9\n")).scan
    assert (scan.max_range, scan.timing) == (7, "reverse")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("scan:\n  timeing: auto", "Did you mean 'scan.timing'"),
        ("resolution: 0.1", "Did you mean '.*resolution'"),
        ("map.resolution: 0,05", "map.resolution cannot be '0,05'"),
        ("scan.max_range: 1:30", "cannot be '1:30'"),
        ("scan.max_range:", "cannot be None"),
        ("map.resolution: yes", "takes a number"),
        ("map.resolution: .nan", "map.resolution cannot be nan"),
        ("scan.mount: [1, 2]", "too few numbers"),
        ("scan.max_range: 5\nscan.max_range: 6", "line 2 .* given twice"),
        ("scan.max_range: 5\nscan: {max_range: 6}", "given twice"),
        ("scan:\n  timing: auto\n\tmax_range: 5", "both tabs and spaces"),
        ("scan: [", "not valid YAML"),
        ("just words", "key: value"),
        ("\x01\x02\x03", "not plain text"),
        ("backend: fastslam", "is for the back end 'fastslam'"),
        (for_node("a", "x: 1\n") + for_node("b", "x: 1\n"), "several nodes"),
        ("a: &a [*a, *a]", "stands for over"),
        ("#" * 1_000_001, "over 1,000,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        shared_from(tmp_path, text)


@pytest.mark.parametrize("text", ["scan.mount=[1,2,3,0,0,0]", "scan.mount:= 1, 2, 3, 0 0 0"])
def test_a_list_can_be_typed(text):
    assert load_settings(overrides=parse_assignments([text])).shared.scan.mount[:3] == (1, 2, 3)


@pytest.mark.parametrize("number", ["010", "+010", "010.0", "0010"])
def test_leading_zeros_do_not_make_a_number_octal(tmp_path, number):
    assert shared_from(tmp_path, f"scan.max_range: {number}").scan.max_range == 10
    typed = parse_assignments([f"scan.max_range={number}"])
    assert load_settings(overrides=typed).shared.scan.max_range == 10


@pytest.mark.parametrize(
    "text",
    [
        for_node("/**", "# calibration.enabled: true\n"),
        for_node("/**", "scan:\n  # max_range: 5\n"),
        for_node("hector_mapping", "") + for_node("amcl", "max_particles: 9\n"),
        "/**:\n#  ros__parameters:\n",
        "ros__parameters: null",
        "fastslam:\nvoronoi:\n  body:\n",
    ],
)
def test_a_file_whose_values_are_commented_out_sets_nothing(tmp_path, text):
    assert shared_from(tmp_path, text) == load_settings().shared


def test_one_block_can_be_loaded_alone():
    assert load_block(ScanParameters, {"a.b.max_range": "5"}, "a.b.").max_range == 5
    with pytest.raises(InputError, match=r"Did you mean 'a\.max_range'"):
        load_block(ScanParameters, {"a.maxrange": 5}, "a.")


def test_every_profile_loads_and_an_unknown_one_lists_them():
    for name in profile_names():
        assert load_settings(robot=name).values()
    with pytest.raises(InputError, match="waffle_pi"):
        load_settings(robot="waffle")


PIECES = st.sampled_from(
    [
        *"[]{}:,-?#|>'\"\n\t ", ": ", "\n  ", "scan", "mount", "scan.mount", "hector", "map",
        "&a ", "*a", "<<", "ros__parameters", "1", "1e999", "null", "2024-13-45", "!!int ",
        "!!set ", "!!timestamp ", "!!bool ", "!!binary ",
    ]
)  # fmt: skip


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.lists(PIECES, max_size=14).map("".join) | st.binary(max_size=30))
def test_any_file_gives_settings_or_an_input_error(tmp_path_factory, content):
    with suppress(InputError):
        assert shared_from(tmp_path_factory.getbasetemp(), content).map.resolution > 0


def test_a_choice_may_be_in_any_case(tmp_path):
    assert shared_from(tmp_path, "scan.timing: REVERSE").scan.timing == "reverse"
    with pytest.raises(InputError, match="cannot be 'Backwards'"):
        load_settings(overrides={"scan.timing": "Backwards"})


@pytest.mark.parametrize(
    "text", ["a: " + "[" * 5000 + "]" * 5000, "{a: " * 5000 + "}" * 5000], ids=["lists", "maps"]
)
def test_deep_nesting_is_named_as_the_cause(tmp_path, text):
    with pytest.raises(InputError, match="nested too deeply"):
        shared_from(tmp_path, text)
