"""What people see of a solve."""

import contextlib
import os
import subprocess
import sys
from html.parser import HTMLParser

import pytest
from click.testing import CliRunner

import largeopt as lo
from largeopt.cli import main
from tests.support import hs71

HOSTILE = "<script>alert(1)</script>"
CLASH = (
    f"ROWS\n N c\n G {HOSTILE}\n L cap\nCOLUMNS\n x c 1 {HOSTILE} 1\n x cap 1\n y cap 1\n"
    f"RHS\n r {HOSTILE} 3 cap 1\nENDATA\n"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_a_solution_is_five_lines():
    lines = str(lo.solve(hs71())).splitlines()
    assert len(lines) == 5 and "optimal" in lines[0] and "17.01401" in lines[1]


def test_a_failure_says_where_and_what_to_try():
    text = str(lo.solve(hs71(), max_iter=1))
    assert "most violated in row 'sphere'" in text and "Raise max_iter" in text


def test_badly_scaled_data_are_named():
    result = lo.solve(lo.LinearProgram([1, 1], [[1e-7, 1], [1, 1e6]], row_lower=1, upper=[1, 1e12]))
    assert "1e-07 in row 'row[0]' for variable 'x[0]' to 1e+06 in row 'row[1]'" in str(result)
    assert "variable 'x[1]' has a bound of size 1e+12" in str(result)


def test_names_stay_text_in_a_notebook(file_with):
    page = Page(lo.solve(lo.read(file_with("a.mps", CLASH)))._repr_html_())
    assert "script" not in page.tags and HOSTILE in page.text


def test_the_plot_shows_the_history():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = lo.solve(hs71())
    lines = result.plot(figure.subplots()).lines
    assert list(lines[1].get_ydata()) == [entry.dual for entry in result.history]


@pytest.mark.parametrize("content", [CLASH, "ROWS\n N c\nCOLUMNS\n x c 1\nENDATA\n"])
def test_the_report_is_self_contained_and_names_stay_text(file_with, tmp_path, content):
    file, report = file_with("<b>.mps", content), tmp_path / "out.html"
    outcome = CliRunner().invoke(main, ["solve", str(file), "--report", str(report)])
    assert outcome.exit_code == (content == CLASH)
    page = Page(report.read_text())
    assert not {"script", "b"} & set(page.tags) and not {"src", "href"} & page.attributes
    assert "<b>.mps" in page.text and page.tags.count("h2") == 4
    assert (HOSTILE in page.text and page.tags.count("svg") == 3) or content != CLASH


def test_progress_is_live_in_a_terminal_alone():
    pty = pytest.importorskip("pty")
    command = [sys.executable, "-m", "largeopt", "demo", "--size", "50"]
    assert b"\x1b" not in subprocess.check_output(command, stderr=subprocess.STDOUT)
    ours, theirs = pty.openpty()
    streams = {"stdout": subprocess.PIPE, "stderr": theirs, "env": {**os.environ, "TERM": "xterm"}}
    with subprocess.Popen(command, **streams) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while piece := terminal.read(4096):
                shown += piece
        log = process.stdout.read()
    assert b"iteration " in shown and b"optimal" in log and b"\x1b" not in log
