import csv
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from sweep_slam.comparison.page import write_page
from sweep_slam.comparison.scoring import ranked
from sweep_slam.comparison.table import write_table
from sweep_slam.comparison.trials import COMPLETE, FAILED, INCOMPLETE, Outcome, Trial

MARKUP = '"><script>alert(1)<\\/script> & $x^$'


def run(name, status=COMPLETE, **figures):
    return Trial(Path("run"), name), Outcome(status, [], figures)


def test_settings_rank_by_mean_error_with_unfinished_ones_last():
    runs = [
        run("failed", FAILED),
        run("stopped early", INCOMPLETE, ate_m=0.0),
        run("erratic", ate_m=0.1),
        run("erratic", ate_m=0.9),
        run("steady", ate_m=0.3, sharpness=0.1),
    ]
    assert [s.setting for s in ranked(runs)] == ["steady", "erratic", "stopped early", "failed"]


def test_without_a_reference_the_sharpest_is_first():
    assert (
        ranked([run("blurred", sharpness=0.2), run("crisp", sharpness=0.4)])[0].setting == "crisp"
    )


def test_names_stay_text_in_a_page_that_fetches_nothing(tmp_path):
    trial = Trial(Path(MARKUP), "hector", varied={"topics.scan": MARKUP})
    outcome = Outcome(COMPLETE, [MARKUP], {"sharpness": 0.5}, np.eye(8), b"png")
    write_page(tmp_path / "page.html", [(trial, outcome)], {}, planned=2)
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "page.html").read_text())
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert [values["src"][:15] for tag, values in tags if tag == "img"] == ["data:image/png;"] * 2
    assert texts.count(MARKUP) == 2
    assert "1 of 2 runs are complete. The comparison was interrupted." in texts


def test_names_stay_text_in_the_table(tmp_path):
    names = ["=1+1", "+a", "@b", "-2+3", "\t=c", "-0.5", 'a,"b"\nc']
    runs = [(Trial(Path(n), "hector", varied={"k": n}), Outcome(FAILED, [n])) for n in names]
    write_table(tmp_path / "table.csv", runs)
    with (tmp_path / "table.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for column in ("recording", "k", "notes"):
        cells = [row[column] for row in rows]
        assert cells == ["'=1+1", "'+a", "'@b", "'-2+3", "' =c", "-0.5", 'a,"b" c']
