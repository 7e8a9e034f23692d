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
CLOCK = re.compile(r"(\d\d):(\d\d)(?::00)?")
PICTURE_TOLERANCE = 0.002
STALE = "The tutorial is out of date. Run this test with UPDATE_DOCS=1, and read the page again."


def test_the_tutorial_shows_what_happens(cli):
    page = PAGE.read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})

    def run(command):
        """Its standard output, or its standard error if the other goes to a file."""
        command, _, target = command.partition(" > ")
        program, *words = shlex.split(command)
        if program != "scusum":
            return subprocess.run([program, *words], capture_output=True, text=True, check=True).stdout
        result = cli(*words, *["messages=true"] * (words[0] == "detect"))
        assert "warning" not in result.err
        if not target:
            return result.out
        Path(target).write_text(result.out)
        shutil.copy("watch/trace.png", Path(target).with_suffix(".png"))
        return result.err

    printed = {command: run(command) for command, _ in SESSION.findall(page)}
    if os.environ.get("UPDATE_DOCS"):
        page = SESSION.sub(lambda found: f"```console\n$ {found[1]}\n{printed[found[1]]}```", page)
        PAGE.write_text(page, encoding="utf-8")
        shutil.copy("today.png", PICTURE)

    check_prose(
        *(
            list(map(json.loads, Path(f"{day}.jsonl").read_text().splitlines()))
            for day in ("today", "tomorrow")
        )
    )
    for command, shown in SESSION.findall(page):
        check_output(shown, printed[command])
    check_picture(imread(PICTURE), imread("today.png"))


def check_prose(today, tomorrow):
    (leak, repair), [again] = today, tomorrow
    assert "2025-03-19T10:00" <= leak["time"] < "2025-03-19T10:15"
    assert "2025-03-19T13:00" <= repair["time"] < "2025-03-19T14:00"
    assert (leak["regime"], repair["kind"], repair["incident"]) == ("unknown", "return", leak["incident"])
    assert [(one["channel"], one["cause"]) for one in leak["evidence"]] == [("pressure", "level")]
    assert again["regime"] == "leak" and again["severity"] > leak["severity"]


def check_output(shown, printed):
    """The same words, and figures as near as training on another processor leaves them."""
    shown, printed = (CLOCK.sub(in_minutes, EPOCHS.sub("", text)) for text in (shown, printed))
    assert NUMBER.sub("#", shown) == NUMBER.sub("#", printed), STALE
    assert figures(shown) == pytest.approx(figures(printed), rel=0.2), STALE


def in_minutes(clock):
    return str(60 * int(clock[1]) + int(clock[2]))


def figures(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def check_picture(shown, drawn):
    """Compares the mean colours of a coarse grid, which a line that has moved by a pixel leaves alone."""
    assert shown.shape == drawn.shape, STALE
    bands = np.array_split(shown - drawn, 12)
    cells = [cell.mean(axis=(0, 1)) for band in bands for cell in np.array_split(band, 12, axis=1)]
    assert np.abs(cells).mean() < PICTURE_TOLERANCE, STALE
