"""What an operator is told, and how one answers."""

import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from scusum.cli.commands import answer
from scusum.errors import InputError
from scusum.report import fonts
from scusum.streaming import silence, watching
from scusum.streaming.verdicts import Inbox, Verdict

STATE = "state=state.pt"


def kinds(result):
    return [alarm["kind"] for alarm in result.alarms]


def interleaved(logs):
    return logs[0][:1] + sorted(line for log in logs for line in log[1:])


def test_a_terminal_gets_the_messages(watch, plant, monkeypatch):
    log = plant.lines(300, leaks=[(200, 300)])
    piped = watch(rows=log)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = watch(rows=log)
    [alarm] = shown.alarms
    assert f"incident 1, change: {alarm['message']}" in shown.err and alarm["message"] not in piped.err
    assert shown.out == piped.out and "Incident 1 is still open" in piped.err


@pytest.mark.parametrize(
    ("word", "quiet"),
    [
        ("direction={b:down}", True),
        ("direction={b:up}", False),
        ("min_change={b:20}", True),
        ("min_change={b:2}", False),
    ],
)
def test_direction_and_min_change(watch, plant, word, quiet):
    result = watch(word, rows=plant.lines(300, leaks=[(200, 300)]))
    assert kinds(result) == ([] if quiet else ["change"]) and ("Kept quiet" in result.err) == quiet


def test_a_dead_channel_is_in_the_summary_with_its_frame(watch, plant):
    log = plant.lines(400)
    log[124:] = [line.rpartition(",")[0] + ",\n" for line in log[124:]]
    result = watch(rows=log)
    assert not result.alarms and "no change detected in 400 frames, but not all was watched" in result.err
    assert "frame 123" in result.err
    assert [(alarm["kind"], alarm["channels"]) for alarm in watch("notices=true", rows=log).alarms] == [
        ("silent", ["c"])
    ]


@pytest.mark.parametrize("by_machine", [False, True])
def test_a_silent_machine_is_noticed_once_and_resumes(watch, plant, by_machine):
    logs = [plant.lines(rows, seed, machine=f"m{seed}") for seed, rows in ((1, 300), (2, 299), (3, 100))]
    rows = logs[0] + logs[1][1:] + logs[2][1:] if by_machine else interleaved(logs)
    Path("fleet.csv").write_text("".join(rows))
    words = ["group=machine", "notices=true", STATE]
    result = watch("input=fleet.csv", *words)
    assert [(alarm["kind"], alarm["source"], alarm["index"]) for alarm in result.alarms] == [
        ("silent", "m3", 99)
    ]
    assert "warning: fleet.csv: m3:" in result.err
    later = [plant.lines(10, seed, first=300, machine=f"m{seed}") for seed in (1, 2, 3)]
    assert not (absent := watch(*words, rows=interleaved(later[:2]))).alarms and ": m3:" in absent.err
    assert kinds(watch(*words, rows=later[2])) == ["resumed"]


def test_a_stalled_feed_is_noticed_by_the_clock(feed, plant, monkeypatch):
    log, now = plant.lines(200), [time.monotonic()]
    clock = type("Clock", (), {"monotonic": lambda: now[0], "time": time.time})
    for module in (silence, watching):
        monkeypatch.setattr(module, "time", clock)

    def minutes_pass(count):
        return lambda: now.__setitem__(0, now[0] + 60 * count)

    steps = [log[:101], minutes_pass(9), log[101:151], minutes_pass(11), minutes_pass(11), log[151:]]
    alarms = feed(steps, "notices=true", "silence=10min").alarms
    assert [(alarm["kind"], alarm["index"]) for alarm in alarms] == [("silent", 149), ("resumed", 150)]


@pytest.mark.parametrize(("words", "regimes"), [(["name=leak"], ["leak", "pre"]), (["verdict=dismiss"], [])])
def test_a_verdict_on_a_saved_state(cli, watch, plant, words, regimes):
    log = plant.lines(700, leaks=[(200, 260), (500, 560)])
    watch(STATE, rows=log[:401])
    assert "No incident is open" in cli("answer", STATE, *words, status=2).err
    assert "Incident 1 is" in cli("answer", STATE, "incident=1", *words).out
    assert [alarm["regime"] for alarm in watch(STATE, rows=log).alarms] == regimes


def test_a_verdict_reaches_a_running_fleet(feed, plant):
    rows = interleaved([plant.lines(400, seed, leaks=[(200, 400)], machine=f"m{seed}") for seed in (1, 2)])
    replies, threads = [], []

    def ask(verdict):
        try:
            replies.append(answer._through_holder(verdict, Path("state.pt"), {}))
        except InputError as error:
            replies.append(str(error))

    def asking(verdict):
        def step():
            threads.append(threading.Thread(target=ask, args=[verdict]))
            threads[-1].start()
            while not list(Path().glob(".state.pt.verdicts/*.asked")) and threads[-1].is_alive():
                time.sleep(0.005)

        return [step, lambda: threads[-1].join(30)]

    steps = [rows[:201], *asking(Verdict("pause", "m9")), *asking(Verdict("pause", "m2")), rows[201:]]
    result = feed(steps, STATE, "group=machine")
    assert "no stream 'm9'" in replies[0] and replies[1].startswith("m2: Paused")
    assert [alarm["source"] for alarm in result.alarms] == ["m1"] and "frame 100" in result.err
    assert not list(Path().glob(".state.pt.*"))


def test_a_verdict_that_nobody_takes_is_withdrawn():
    inbox = Inbox(Path("state.pt"))
    request = inbox.ask(Verdict("pause"))
    assert inbox.reply_to(request) is None and inbox.withdraw(request) and not list(Path().iterdir())


def test_the_report_has_each_incident_on_a_time_axis(cli, plant, monkeypatch):
    from scusum.report import canvas, stream_plot

    name, figures = "压力<b>", []
    Path("log.csv").write_text(
        "".join(plant.lines(2000, leaks=[(1600, 1660), (1800, 1860)], header=f"time,a,{name},c")),
        encoding="utf-8",
    )
    monkeypatch.setattr(fonts, "_installed", list)
    fonts.font_for.cache_clear()
    monkeypatch.setattr(canvas, "_add_fonts", figures.append)
    result = cli("detect", "input=log.csv", "warmup=1500", "model=linear", "trainer.max_epochs=0", "out=o")
    fonts.font_for.cache_clear()
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert len(result.alarms) == 4 and name not in page and "channel 2 is 压力&lt;b&gt;" in page
    assert all(alarm["message"].replace("<b>", "&lt;b&gt;") in page for alarm in result.alarms)
    top, channel = figures[0].axes[:2]
    assert [label.get_text() for label in top.texts] == ["1", "2"] and channel.get_ylabel() == "channel 2"
    assert stream_plot.dates.num2date(channel.get_xlim()[0]).isoformat().startswith("2025-03-20T01:00")
    band = channel.collections[0].get_paths()[0].vertices[:, 1]
    assert -6 < np.quantile(band, 0.3) < -1.5 and 1.5 < np.quantile(band, 0.7) < 6
