"""`scusum gather`: tables and a plot from the jobs of a multirun."""

import csv
import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scusum.cli.context import Context
from scusum.errors import InputError
from scusum.evaluation import ranking
from scusum.report.gathered import plot_gathered
from scusum.report.sweep_plot import plot_sweep
from scusum.settings import path_setting
from scusum.storage.results import scalars, write_csv

log = logging.getLogger("scusum")


@dataclass(frozen=True)
class Finished:
    """A job's folder, and its job.json."""

    folder: Path
    command: str
    launch: str
    overrides: dict[str, str]
    figure: float | None
    number: int | None = None


def run(context: Context) -> None:
    """Write results.csv, summary.csv and results.png, and name the best jobs."""
    root = path_setting(context.settings, "input")
    if root is None:
        raise InputError("input is missing. Give the folder of a multirun.")
    try:
        jobs = _jobs(root)
        names = dict.fromkeys(name for job in jobs for name in job.overrides)
        varied = [name for name in names if len({job.overrides.get(name) for job in jobs}) > 1]
        rows = [row for job in jobs for row in _rows(job, varied)]
    except InputError:
        raise
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{root}: the results of a job cannot be read ({error}). Run that job again."
        ) from error
    write_csv(context.out / "results.csv", rows)
    settings = [name for name in varied if name != "seed"]
    if jobs[0].command == "sweep":
        summary = ranking.sweep_over_seeds(rows, settings)
        plot_sweep(
            context.out / "results.png", summary, [name for name in settings if name not in ("b", "M")]
        )
    else:
        summary = ranking.over_seeds(rows, settings)
        _rank(context, rows, settings)
    write_csv(context.out / "summary.csv", summary)
    print(f"{len(rows):,} rows from {len(jobs):,} jobs: {context.home / 'results.csv'}")
    if "seed" in varied:
        print(f"Their means over seeds: {context.home / 'summary.csv'}")


def _rank(context: Context, rows: list[dict[str, Any]], settings: list[str]) -> None:
    figure = ranking.figure_for(rows, settings)
    best = ranking.winners(rows, settings, figure)
    plot_gathered(context.out / "results.png", rows, settings, figure, best)
    for row in best:
        print(ranking.described(row, settings, figure))
    if apart := [name for name in settings if not figure.can_compare(name)]:
        print(f"Not ranked across {', '.join(apart)}: {figure.limit}.")


def _jobs(root: Path) -> list[Finished]:
    records = sorted(root.glob("*/job.json"), key=lambda path: (len(path.parent.name), path.parent.name))
    if not records:
        raise InputError(f"{root}: holds no finished job. Give the folder of a multirun, made with -m.")
    found = [Finished(path.parent, **json.loads(path.read_text("utf-8"))) for path in records]
    # With overwrite=true, a longer multirun may have left jobs behind.
    newest = found[max(range(len(found)), key=lambda place: records[place].stat().st_mtime_ns)]
    if newest.command not in ("sweep", "fit", "train"):
        raise InputError(
            f"{root}: holds jobs of scusum {newest.command}, and gather takes sweep, fit or train."
        )
    jobs = [job for job in found if job.launch == newest.launch]
    others = {path for path in root.iterdir() if path.name.isdigit()} - {job.folder for job in jobs}
    if others:
        names = ", ".join(sorted(path.name for path in others))
        log.warning(f"{root}: left out jobs {names}, which are unfinished or from an earlier multirun.")
    return jobs


def _rows(job: Finished, varied: list[str]) -> list[dict[str, Any]]:
    settings = {"job": job.folder.name} | {name: _parsed(job.overrides.get(name, "")) for name in varied}
    if job.command == "sweep":
        with open(job.folder / "sweep.csv", encoding="utf-8", newline="") as file:
            return [
                settings | {name: _parsed(cell) for name, cell in row.items()} for row in csv.DictReader(file)
            ]
    metrics = json.loads((job.folder / "metrics.json").read_text("utf-8"))
    results = scalars(metrics)
    if interval := metrics.get("arl_interval"):
        results |= {"arl_low": interval[0], "arl_high": interval[1]}
    return [
        settings
        | {"figure": job.figure}
        | {name: value for name, value in results.items() if name not in varied}
    ]


def _parsed(text: str) -> Any:
    """A number, truth value or null as what it is, and anything else as text."""
    if len(text) >= 2 and text[0] == text[-1] == "'":
        return text[1:-1]
    try:
        value = json.loads(text or "null")
    except ValueError:
        return text
    return text if isinstance(value, list | dict) else value
