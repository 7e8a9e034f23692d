"""What `scusum evaluate` prints, and the sections of its report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scusum.detection.alarm import Alarm
from scusum.evaluation.events import LASTING, RECOVERY, SLACK
from scusum.evaluation.scorecard import totals_text
from scusum.evaluation.watched import Watched, blamed_text
from scusum.report.page import Section
from scusum.report.tables import Table, fixed, number, percent
from scusum.report.timeline import plot_close_ups, plot_timeline

MAX_DRAWN_STREAMS = 24
_MAX_CLOSE_UPS = 24  # in the whole report, as each takes a fifth of a second
_MAX_OPEN_ROWS = 30  # a longer table is folded away
_MAX_ROWS = 500
_MUCH_TIME_IN_ALARM = 0.2
_VERDICTS = {"found": "found an event", "near": "at an event", "false": "false alarm", "": ""}
TERMS = (
    f"An event is a run of frames that are labelled as not normal. It is found by an alarm from {SLACK} frames "
    f"before it to {SLACK} after its end; being in alarm already does not count. A normal frame is labelled so, "
    f"and is not within {SLACK} frames before an event or {RECOVERY} after it. A false alarm is one on a normal "
    "frame, and the time in alarm is the share of normal frames between an alarm and the return to normal. "
    f"Held is the share of an event's frames that are in alarm, as a mean over the events of {LASTING} frames or "
    "more. F1 is 2·found / (found + events + false alarms). A delay counts an event's frames up to and including its "
    "alarm. Frames count from 0."
)


def evaluation_text(figures: Mapping[str, Any]) -> str:
    """The figures of `scusum.evaluate`, in three lines, and a fourth if some event lasts."""
    delay = (
        ""
        if figures["median_delay"] is None
        else f", with a median delay of {figures['median_delay']:g} frames"
    )
    spacing = f" (one in {figures['run_length']:,.0f})" if figures["false_alarms"] else ""
    held = (
        f"\nHeld in alarm: {percent(figures['held'])} of an event, on average over the "
        f"{figures['lasting_events']:,} of {LASTING} frames or more."
        if figures["lasting_events"]
        else ""
    )
    return (
        f"Events found: {figures['found']:,} of {figures['events']:,}{delay}.\n"
        f"False alarms: {figures['false_alarms']:,} in {figures['normal_frames']:,} normal frames{spacing}.\n"
        f"F1: {fixed(figures['f1'])}. Normal time in alarm: {percent(figures['time_in_alarm'])}.{held}"
    )


def evaluation_sections(
    folder: Path, watched: Sequence[Watched], figures: Mapping[str, Any], arl: float | None
) -> list[Section]:
    """The summary, a section for each stream, and the terms. The plots are saved in `folder`.

    Args:
        folder: the job's folder.
        watched: the streams.
        figures: their `figures_of`.
        arl: the run length that the detector was calibrated to, if it was.
    """
    summary = _summary(figures, arl)
    # Streams on which something happened come first, in case not all can be drawn.
    eventful = sorted(range(len(watched)), key=lambda i: not (watched[i].alarms or watched[i].score.events))
    drawn = sorted(i for i in eventful[:MAX_DRAWN_STREAMS] if len(watched[i].stream))
    if len(watched) > MAX_DRAWN_STREAMS:
        summary.paragraphs.append(f"{len(drawn)} of the {len(watched):,} streams are drawn below.")
    close_ups = max(_MAX_CLOSE_UPS // max(len(drawn), 1), 1)
    sections = []
    for place, i in enumerate(drawn, 1):
        sections += _stream_sections(folder, "" if place == 1 else f"_{place}", watched[i], close_ups)
    return [summary, *sections, Section("Terms", [TERMS])]


def _summary(figures: Mapping[str, Any], arl: float | None) -> Section:
    section = Section("Summary")
    section.headlines = {
        "events found": f"{figures['found']:,} of {figures['events']:,}",
        "false alarms": f"{figures['false_alarms']:,}",
        "F1": fixed(figures["f1"]),
        "of normal time in alarm": percent(figures["time_in_alarm"]),
        "of a lasting event held in alarm": percent(figures["held"]),
        "frames of median delay": number(figures["median_delay"]),
    }
    seen = f"one in {figures['run_length']:,.0f}" if figures["false_alarms"] else "none"
    asked = f"; the detector was calibrated to one in {arl:,.0f}" if arl else ""
    section.paragraphs.append(
        f"Of {figures['frames']:,} frames, {figures['normal_frames']:,} are normal, "
        f"and {seen} of those raised a false alarm{asked}."
    )
    if (figures["time_in_alarm"] or 0) > _MUCH_TIME_IN_ALARM:
        section.warnings.append(
            "Much of the normal time was spent in alarm, so the count of false alarms flatters the detector. "
            "The stream's normal may differ from the training data's, or the labels may miss an event."
        )
    if "by_regime" in figures:
        section.paragraphs.append(
            f"Where an alarm must also name the regime, {totals_text(figures['by_regime'])}."
        )
    if len(figures["streams"]) > 1:
        _add(section, "Streams", _streams_table(figures["streams"]))
    return section


def _add(section: Section, title: str, table: Table, most_open: int = _MAX_OPEN_ROWS) -> None:
    if len(table.rows) > most_open:
        note = (
            f"The first {_MAX_ROWS}; the files beside this page have all." if table.rows[_MAX_ROWS:] else ""
        )
        section.details[f"{title} ({len(table.rows):,})"] = Table(table.header, table.rows[:_MAX_ROWS], note)
    elif table.rows:
        section.tables.append(table)


def _streams_table(streams: Sequence[Mapping[str, Any]]) -> Table:
    rows = [
        [
            one["source"],
            f"{one['frames']:,}",
            f"{one['found']:,} of {one['events']:,}",
            f"{one['false_alarms']:,}",
            percent(one["time_in_alarm"]),
            percent(one["held"]),
            number(one["median_delay"]),
        ]
        for one in streams
    ]
    header = ["stream", "frames", "events found", "false alarms", "time in alarm", "held", "median delay"]
    return Table(header, rows)


def _stream_sections(folder: Path, suffix: str, watched: Watched, close_ups: int) -> list[Section]:
    whole, tables, details = Section(watched.title), Section(""), Section("")
    whole.plots.append(plot_timeline(folder / f"timeline{suffix}.png", watched))
    _add(tables, "Events", _events_table(watched))
    _add(tables, "Alarms", _alarms_table(watched), most_open=0)
    if shown := _close_ups(watched, close_ups):
        details.paragraphs.append("The channels behind these alarms, with the most responsible on the left:")
        details.plots.append(plot_close_ups(folder / f"alarms{suffix}.png", watched, shown))
    return [whole, tables, details]


def _when(watched: Watched, frame: int) -> str:
    time = watched.time_of(frame)
    return f"frame {frame:,}" if time is None else f"{str(time).replace('T', ' ')} (frame {frame:,})"


def _events_table(watched: Watched) -> Table:
    rows = [
        [
            str(row["event"]),
            _when(watched, row["start"]),
            f"{row['frames']:,}",
            f"{row['delay']:,}" if row["found"] else "missed",
            f"{row['share_in_alarm']:.0%}",
            row["channels"] or "",
        ]
        for row in watched.event_rows()
    ]
    return Table(["event", "start", "frames", "delay", "in alarm", "channels behind its alarm"], rows)


def _alarms_table(watched: Watched) -> Table:
    rows = [
        [
            _when(watched, alarm.index),
            alarm.kind if alarm.regime in ("pre", "unknown") else f"change to {alarm.regime}",
            _VERDICTS[verdict],
            "" if alarm.regime == "pre" else blamed_text(alarm),
        ]
        for alarm, verdict in zip(watched.alarms, watched.verdicts(), strict=True)
    ]
    return Table(["alarm", "kind", "counts as", "channels behind it"], rows)


def _close_ups(watched: Watched, most: int) -> list[tuple[str, Alarm]]:
    """The first found events and the first false alarms, in order of time, with half the room for each."""
    events = enumerate(watched.score.events, 1)
    found = {e.onset: f"Event {number}, found" for number, e in events if e.onset is not None}
    false = dict.fromkeys(watched.score.false_alarms, "False alarm")
    room = max(most - len(false), (most + 1) // 2)
    chosen = [*list(found.items())[:room], *false.items()][:most]
    return [(f"{what} at {_when(watched, frame)}", watched.onsets[frame]) for frame, what in sorted(chosen)]
