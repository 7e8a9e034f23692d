"""Follows docs/tutorial.md. With UPDATE_DOCS=1, first rewrites the output and the picture that it shows."""

import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

DOCS = Path(__file__).parents[2] / "docs"
PAGE, PICTURE = DOCS / "tutorial.md", DOCS / "alarm.png"
SESSION = re.compile(r"```console\n\$ (.*?)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")
EPOCHS = re.compile(r"epoch \d+ of \d+")
LEAK = 600
PICTURE_TOLERANCE = 0.002  # a shift by one pixel gives 0.0005, and an increment of the other sign 0.007
STALE = "The tutorial is out of date. Run this test with UPDATE_DOCS=1, and read the page again."


def test_the_tutorial_shows_what_happens(cli):
    page = PAGE.read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})

    def run(command):
        program, *words = shlex.split(command)
        if program != "scusum":
            return subprocess.run([program, *words], capture_output=True, text=True, check=True).stdout
        result = cli(*words)
        assert "warning" not in result.err
        return result.out

    printed = {command: run(command) for command, _ in SESSION.findall(page)}
    if os.environ.get("UPDATE_DOCS"):
        page = SESSION.sub(lambda found: f"```console\n$ {found[1]}\n{printed[found[1]]}```", page)
        PAGE.write_text(page, encoding="utf-8")
        shutil.copy("today/trace.png", PICTURE)

    head, fit, detect = ((shown, printed[command]) for command, shown in SESSION.findall(page))
    assert head[0] == head[1], STALE
    check_summary(*fit)
    check_alarm(*map(json.loads, detect))  # two alarms would not parse
    check_picture(imread(PICTURE), imread("today/trace.png"))


def check_summary(shown, printed):
    """The same words, and figures as near as training on another processor leaves them."""
    shown, printed = (EPOCHS.sub("", text) for text in (shown, printed))
    assert NUMBER.sub("#", shown) == NUMBER.sub("#", printed), STALE
    assert figures(shown) == pytest.approx(figures(printed), rel=0.2), STALE


def figures(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def check_alarm(shown, printed):
    assert list(shown) == list(printed), STALE
    assert shown["index"] == pytest.approx(printed["index"], abs=2), STALE
    assert shown["change_index"] == pytest.approx(printed["change_index"], abs=10), STALE
    assert shown["statistic"] == pytest.approx(printed["statistic"], rel=0.3), STALE
    for alarm in (shown, printed):  # what the prose says
        assert LEAK <= alarm["index"] < LEAK + 30
        assert alarm["time"] == f"2025-03-19T10:{alarm['index'] - LEAK:02}:00"
        assert (alarm["regime"], alarm["channels"][0], alarm["source"]) == (
            "unknown",
            "pressure",
            "today.csv",
        )


def check_picture(shown, drawn):
    """Compares the mean colours of a coarse grid, which a line that has moved by a pixel leaves alone."""
    assert shown.shape == drawn.shape, STALE
    bands = np.array_split(shown - drawn, 12)
    cells = [cell.mean(axis=(0, 1)) for band in bands for cell in np.array_split(band, 12, axis=1)]
    assert np.abs(cells).mean() < PICTURE_TOLERANCE, STALE
