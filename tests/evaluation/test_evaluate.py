from pathlib import Path

import numpy as np
import polars as pl
import pytest

import scusum
from scusum.data.trajectory import Trajectory
from scusum.detection.alarm import Alarm
from scusum.evaluation.events import event_totals
from scusum.evaluation.labels import Labelling
from scusum.evaluation.scorecard import Scorecard, score_events
from scusum.report.evaluation import evaluation_text

pytestmark = pytest.mark.filterwarnings("error:constrained_layout")

KINDS = {"change": "unknown", "return": "pre", "settled": "pre"}


def alarms_at(*calls):
    return [Alarm(index, index, 1.0, KINDS[kind], [], kind=kind) for index, kind in calls]


def by_definition(labels, alarms):
    """The documented terms, a frame at a time."""
    frames, events, alarmed, state = range(len(labels)), [], [], False
    regimes = {alarm.index: alarm.regime for alarm in alarms}
    for n in frames:
        if labels[n] and n and labels[n - 1]:
            events[-1].append(n)
        elif labels[n]:
            events.append([n])
        state = regimes[n] != "pre" if n in regimes else state
        alarmed.append(state)
    onsets = [n for n in regimes if regimes[n] != "pre"]
    normal = [n for n in frames if not any(event[0] - 5 <= n <= event[-1] + 30 for event in events)]
    finds = [[n - event[0] + 1 for n in onsets if event[0] - 5 <= n <= event[-1] + 5] for event in events]
    found, false = sum(map(bool, finds)), len(set(onsets) & set(normal))
    lateness = [
        next((k for k, n in enumerate(event) if alarmed[n]), len(event)) / len(event) for event in events
    ]
    rates = [
        np.mean([alarmed[n] == side for n in frames if bool(labels[n]) == side]) for side in (True, False)
    ]
    shares = [np.mean([alarmed[n] for n in event]) for event in events if len(event) >= 100]
    return {
        "held": np.mean(shares) if shares else None,
        "events": len(events),
        "found": found,
        "false_alarms": false,
        "f1": 2 * found / (found + len(events) + false),
        "time_in_alarm": np.mean([alarmed[n] for n in normal]),
        "run_length": len(normal) / max(false, 1),
        "delays": [delays[0] for delays in finds if delays],
        "batadal_s": (1 - np.mean(lateness)) / 2 + sum(rates) / 4,
    }


def test_the_figures_are_those_of_the_definitions():
    rng = np.random.default_rng(0)
    for _ in range(60):
        labels = np.repeat(rng.choice([0, 0, 0, 1, 2], 40), rng.integers(1, 40, 40))
        frames = np.flatnonzero(rng.random(len(labels)) < rng.choice([0.01, 0.1])).tolist()
        alarms = alarms_at(*zip(frames, rng.choice(list(KINDS), len(frames)), strict=True))
        figures = event_totals([score_events(labels, alarms)])
        for name, value in by_definition(labels, alarms).items():
            assert figures[name] == pytest.approx(value), name


def test_being_always_in_alarm_finds_nothing():
    figures = event_totals([score_events(np.repeat([0, 1, 0], 100), alarms_at((0, "change")))])
    assert [figures[name] for name in ("found", "f1", "time_in_alarm", "batadal_s")] == [0, 0, 1, 0.75]


def test_held_is_a_mean_over_the_lasting_events_of_all_streams():
    short = score_events(np.repeat([0, 1, 0], [50, 99, 50]), alarms_at((50, "change")))
    missed = score_events(np.repeat([0, 1], 100), [])
    calls = alarms_at((110, "change"), (160, "settled"), (400, "change"), (900, "return"))
    two = score_events(
        np.repeat([0, 1, 0, 1, 0], [100, 200, 100, 400, 200]), calls
    )  # held for ¼, and throughout
    figures = event_totals([short, missed, two])
    assert (figures["held"], figures["lasting_events"]) == (pytest.approx((0 + 0.25 + 1) / 3), 3)
    assert "Held in alarm: 41.7% of an event, on average over the 3 of 100 frames" in evaluation_text(figures)
    assert event_totals([short])["held"] is None and "Held" not in evaluation_text(event_totals([short]))


def test_a_settled_fault_is_no_false_alarm_and_its_end_is_a_change():
    labels = np.repeat(["ok", "fault", "ok"], 100)
    alarms = alarms_at((103, "change"), (120, "change"), (150, "settled"), (201, "change"), (260, "settled"))
    whole, cut = (Scorecard(["pre", "unknown"], "ok", tracking=True) for _ in range(2))
    whole.add(0, labels, alarms)
    for start in range(0, 300, 7):
        cut.add(start, labels[start : start + 7], [one for one in alarms if start <= one.index < start + 7])
    assert (whole.figures()["delays"], whole.figures()["false_alarms"]) == ([4, 2], 0)
    assert (cut.figures(), cut.events()) == (whole.figures(), whole.events())


def test_notices_are_neither_onsets_nor_returns():
    labels, plain = np.repeat([0, 1, 0], 100), alarms_at((103, "change"), (204, "return"))
    notices = [(20, "unknown", "drift"), (130, "pre", "silent"), (150, "unknown", "resumed")]
    noisy = plain + [Alarm(index, index, 0.0, regime, [], kind=kind) for index, regime, kind in notices]
    assert score_events(labels, noisy) == score_events(labels, plain)


def scored(values, **known):
    stream = Trajectory(np.zeros((100 * len(values), 1)), ["a"], labels=np.repeat(values, 100))
    return Labelling.of([stream], ["pre", "unknown"], **known).scorecard(stream, []).events()


@pytest.mark.parametrize(
    ("values", "known", "events", "negatives"),
    [
        (["1", "0", "2"], {}, [(0, 100), (200, 300)], 100),
        (["0", "-999", "1"], {}, [(200, 300)], 100),
        (["0", "-1"], {"pre": 0}, [(100, 200)], 100),
        (["Attack", "Normal"], {}, [(0, 100)], 100),
        (["true", "false"], {}, [(0, 100)], 100),
        (["", "leak", ""], {}, [(100, 200)], 200),
        (["0", "1", ""], {}, [(100, 300)], 100),
        (["1", "0"], {"fitted_with": "1"}, [(100, 200)], 100),
        (["1", "0"], {"fitted_with": "calm"}, [(0, 100)], 100),
    ],
)
def test_which_label_is_normal(values, known, events, negatives):
    score = scored(values, **known)
    assert ([(event.start, event.stop) for event in score.events], score.negatives) == (events, negatives)


@pytest.mark.parametrize(
    ("values", "known"), [(["a", "b"], {}), (["-1", "1"], {}), (["0", "1"], {"pre": "x"})]
)
def test_unclear_labels_are_refused(values, known):
    with pytest.raises(scusum.InputError, match="pre="):
        scored(values, **known)


@pytest.fixture(scope="module")
def table(kit):
    """An event that shows, one that does not, and a change with no label."""
    frames = kit.frames_of(("calm", 200), ("loud", 100), ("calm", 400), ("loud", 100), ("calm", 100), seed=3)
    time = np.datetime64("2024-05-01T00:00", "ms") + np.arange(900) * np.timedelta64(1, "m")
    labels = np.repeat([0, 1, 0, 1, 0], [200, 100, 200, 20, 380])
    return pl.DataFrame(frames, schema=["a", "b", "c"]).with_columns(time=time, label=labels)


def test_the_command_and_the_function_agree(cli, kit, fitted, table, rendered):
    detector = scusum.load(fitted.detector)
    table.write_csv("year.csv")
    assert (
        "1 of 2"
        in cli("evaluate", f"detector={fitted.detector}", "input=year.csv", "label=label", "out=o").out
    )
    figures = scusum.evaluate(detector, "year.csv", label="label")
    assert kit.read_json("o/metrics.json") == figures
    expected = by_definition(table["label"].to_list(), detector.detect(table.drop("label")))
    for found in (figures, scusum.evaluate(fitted.detector, table[:, :3].to_numpy(), table["label"] > 0)):
        assert [name for name, value in expected.items() if found[name] != pytest.approx(value)] == []
    assert (figures["found"], figures["false_alarms"]) == (1, 1)
    hit, miss = kit.read_table("o/events.csv")
    assert (hit["start"], hit["end"], hit["start_time"]) == ("200", "299", "2024-05-01T03:20:00")
    assert (hit["found"], hit["channels"][0], miss["found"], miss["delay"]) == ("true", "b", "false", "")
    page = Path("o/report.html").read_text("utf-8")
    assert page.count("data:image/png") == 2
    assert "false alarm" in page
    assert "://" not in page


def test_groups_are_streams_of_their_own(fitted, table):
    fleet = pl.concat([table.with_columns(unit=pl.lit(name)) for name in "xy"]).sort("time", "unit")
    one, both = scusum.evaluate(fitted.detector, table), scusum.evaluate(fitted.detector, fleet, group="unit")
    assert both["delays"] == 2 * one["delays"]
    assert [stream["false_alarms"] for stream in both["streams"]] == [1, 1]


def test_a_quiet_stream_gets_a_report_too(cli, kit, fitted, table):
    table[:150].drop("time").write_csv("quiet.csv")
    cli("evaluate", f"detector={fitted.detector}", "input=quiet.csv", "out=o")
    figures = kit.read_json("o/metrics.json")
    assert (figures["f1"], figures["run_length"], figures["run_length_is_lower_bound"]) == (None, 150, True)
    assert Path("o/events.csv").read_text().startswith("source,event,")


def test_a_checkpoint_gets_the_loss_of_validation(cli, kit, fitted):
    checkpoint = fitted.out / "pre" / "best.ckpt"
    model = scusum.load(checkpoint)
    figures = scusum.evaluate(model, model.held_out[0].runs)
    assert figures["test_loss"] == pytest.approx(model.metrics["val_loss"], rel=1e-3)
    cli("evaluate", f"checkpoint={checkpoint}", f"input={fitted.loud}", "out=o")
    assert kit.read_json("o/metrics.json")["test_loss"] > figures["test_loss"] + 5


def test_mistakes(cli, fitted, table):
    detector, checkpoint = f"detector={fitted.detector}", f"checkpoint={fitted.out / 'pre' / 'best.ckpt'}"
    for words, named in (([], "detector="), ([detector], "label"), ([checkpoint, "b=3"], "b is for")):
        assert named in cli("evaluate", f"input={fitted.calm}", *words, status=2).err
    with pytest.raises(scusum.InputError, match="900 frames"):
        scusum.evaluate(fitted.detector, table.drop("label"), [0, 1])
    with pytest.raises(scusum.InputError, match="'group'"):
        scusum.evaluate(fitted.detector, table, groups="unit")


def test_categories_and_counters_are_read_as_in_training(cli, kit):
    def write(name, seed, **more):
        rng = np.random.default_rng(seed)
        columns = {"meter": rng.uniform(1, 2, 1500).cumsum(), "mode": rng.choice(["idle", "run"], 1500)}
        return kit.write_table(name, kit.frames_of(("calm", 1500), seed=seed), **columns, **more)

    cli("fit", f"pre={write('normal.csv', 0)}", "categories=[mode]", "out=f", *kit.quick)
    figures = scusum.evaluate("f/detector.pt", write("labelled.csv", 1, label=np.zeros(1500, int)))
    assert (figures["normal_frames"], figures["time_in_alarm"] < 0.2) == (1500, True)
    loss = scusum.evaluate("f/pre/best.ckpt", write("fresh.csv", 2))
    assert loss["test_loss"] == pytest.approx(loss["val_loss"], rel=0.2)
