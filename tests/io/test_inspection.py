"""`scusum inspect` tells how a file was read, and its settings do what it says."""

import numpy as np
import pytest

from scusum.cli.entry import main
from scusum.io.formats import text
from scusum.io.inspection import inspect
from scusum.io.tables.text import delimited

SECONDS = [*range(20), *range(50, 60)]
ROWS = [f"{i};14.03.2024 08:00:{s:02};{'' if i == 3 else f'{i % 7},5'};ok;" for i, s in enumerate(SECONDS)]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text("\n".join(["Pump 4", "row;when;flow;state;spare", *ROWS]))
    return tmp_path / "log.csv"


def test_roles_time_and_gaps_across_chunks(log, monkeypatch, caplog):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    monkeypatch.setattr(delimited, "HEAD_ROWS", 5)
    found = inspect(log, rows=12)
    roles = {name: decision.choice for name, decision in found.columns.items()}
    assert roles == {
        "row": "left out",
        "when": "time",
        "flow": "channel",
        "state": "left out",
        "spare": "left out",
    }
    layout = {name: decision.choice for name, decision in found.layout.items()}
    assert layout.items() >= {"delimiter": "semicolon", "decimal": "comma", "header": "line 2"}.items()
    assert (found.frames, found.period, found.breaks, len(found.head)) == (30, 1, [20], 12)
    assert "0.5 to 6.5, 1 missing" in str(found)
    assert "before frame 20: from 2024-03-14T08:00:19 to 2024-03-14T08:00:50" in str(found)
    assert any("Pump 4" in note for note in found.notes) and not caplog.text


def test_settings_change_the_roles(log):
    found = inspect(log, columns=["row"], label="state", ignore="spare", time="when")
    assert [(d.choice, d.reason) for d in found.columns.values()] == [
        ("channel", "columns= names it"),
        ("time", "time= names it"),
        ("left out", "it was not asked for"),
        ("label", "label= names it"),
        ("left out", "ignore= names it"),
    ]


def test_the_command_prints_and_writes_nothing(log, monkeypatch, capsys):
    monkeypatch.chdir(log.parent)
    np.save("wide.npy", np.ones((3, 100)))
    assert main(["inspect", "input=.", "rows=1", "time_format=%d.%m.%Y %H:%M:%S"]) == 0
    out = capsys.readouterr().out
    assert "30 frames of 1 channel" in out and "2024-03-14T08:00:00  0.5" in out and "40 more channels" in out
    assert "3 frames of 100 channels. If each row is a channel, set transpose=true" in out
    assert sorted(path.name for path in log.parent.iterdir()) == ["log.csv", "wide.npy"]


def test_the_decisions_are_shown_before_an_error(log, capsys):
    assert main(["inspect", f"input={log}", "decimal=point"]) == 2
    out, error = capsys.readouterr()
    assert "semicolon" in out and "line 3, column 'flow'" in error
