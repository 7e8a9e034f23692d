"""Runs any built-in experiment, data × methods × seeds → rows, and writes what every experiment writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scusum.cli.context import Context
from scusum.evaluation.experiments.runner import Data, Trial, run_trials
from scusum.evaluation.methods import Method
from scusum.evaluation.seeds import Row
from scusum.report.page import Section, write_report
from scusum.storage.results import write_csv, write_json, yaml_text


@dataclass
class Results:
    """What an experiment makes of its trials.

    Attributes:
        metrics: for metrics.json.
        sections: of the report. The experiment's description opens the first.
        text: to print.
        rows: for `file`, a CSV file in which `gather` averages the rows that agree in `keys`.
        tracked: the figures for the loggers, if not `metrics`.
        sweep: the rows of a sweep, for the loggers.
    """

    metrics: Mapping[str, Any]
    sections: list[Section]
    text: str
    rows: Sequence[Row] = ()
    keys: Sequence[str] = ()
    file: str = "results.csv"
    tracked: Mapping[str, Any] | None = None
    sweep: Sequence[Row] = ()


@dataclass
class Experiment:
    """The arguments of `run_trials`, and a function from its trials to the results."""

    data: Sequence[Callable[[int], Data]]
    methods: Mapping[str, Callable[[], Method]]
    seeds: Sequence[int]
    results: Callable[[Iterator[Trial]], Results]

    def run(self, context: Context) -> None:
        """Run every trial, and write the table, metrics.json and report.html."""
        settings, out = context.settings, context.out
        found = self.results(run_trials(self.data, self.methods, self.seeds))
        if found.rows:
            write_csv(out / found.file, found.rows)
            context.table = {"file": found.file, "keys": found.keys}
        write_json(out / "metrics.json", found.metrics)
        found.sections[0].paragraphs[:0] = filter(None, [settings["description"]])
        write_report(out / "report.html", str(settings["title"]), found.sections, yaml_text(settings))
        context.tracker.record(found.tracked or found.metrics, found.sweep)
        print(found.text, f"Report: {context.home / 'report.html'}", sep="\n\n")
