"""The commands and examples in the manual are run as they are written."""

import json
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from sweep_slam.simulation.catalogue import scenarios

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL)


def run(words, folder, **variables):
    done = subprocess.run(
        words, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def sweep_slam(line, folder, **variables):
    return run(
        [sys.executable, "-m", "sweep_slam", *shlex.split(line, comments=True)[1:]],
        folder,
        **variables,
    )


def readme_lines(start):
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    return [line for line in lines if line.startswith(start)]


def test_the_readme_demo_makes_a_map(tmp_path):
    (line,) = readme_lines("scripts/demo")
    run([ROOT / shlex.split(line)[0]], tmp_path, SWEEP_SLAM_VENV=sys.prefix)
    report = json.loads((tmp_path / "out/demo/run.json").read_text())
    assert report["metrics"]["ate_rmse"] < 0.05
    assert (tmp_path / "out/demo/map.png").is_file()


def test_the_readme_test_command_is_the_one_that_ci_runs():
    (line,) = readme_lines("scripts/test")
    assert shlex.split(line, comments=True) == ["scripts/test"]
    assert "\nscripts/test\n" in (ROOT / ".ci/run").read_text()


def test_the_readme_commands_run_in_order(tmp_path):
    lines = readme_lines("sweep-slam")
    assert len(lines) >= 4
    for line in lines:
        assert sweep_slam(line, tmp_path).strip()


def test_the_api_example_runs(tmp_path):
    sweep_slam("sweep-slam simulate room --out out/room", tmp_path)
    printed = run([sys.executable, "-c", blocks("docs/python.md", "python")[0]], tmp_path)
    assert re.fullmatch(
        r"226 poses, \d{3,} wall cells\n\d\d walls; last at 0\.\d, .*: tracking\n", printed
    )


def plug_in(folder, module, example, entry_points):
    (folder / f"{module}.py").write_text(blocks("docs/architecture.md", "python")[example])
    installed = folder / f"{module}-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {module}\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(entry_points)


def test_the_example_that_opts_in_closes_a_loop(tmp_path):
    plug_in(tmp_path, "icp_slam", 1, "[sweep_slam.backends]\nicp = icp_slam:ENTRY")
    sweep_slam("sweep-slam simulate corridor_doors --out bag", tmp_path)
    sweep_slam("sweep-slam run bag --backend icp --out map", tmp_path)
    assert json.loads((tmp_path / "map/run.json").read_text())["metrics"]["loops_closed"] >= 1


def test_the_example_back_end_plugs_in(tmp_path):
    plug_in(tmp_path, "reckoner", 0, blocks("docs/architecture.md", "ini")[0])
    sweep_slam("sweep-slam simulate room --out bag", tmp_path)
    sweep_slam(
        "sweep-slam run bag --backend reckoner --set reckoner.deviation=0.2 --out map", tmp_path
    )
    report = json.loads((tmp_path / "map/run.json").read_text())
    assert (report["scans"], report["parameters"]["reckoner.deviation"]) == (226, 0.2)


def test_the_parameter_page_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts/document_parameters.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()


def test_every_scenario_is_listed():
    page = (ROOT / "docs/simulator.md").read_text()
    assert [name for name in scenarios() if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
