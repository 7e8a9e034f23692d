"""`scusum gather`: tables and a plot from the jobs of a multirun."""

import logging
from pathlib import Path

from scusum.cli.context import Context
from scusum.cli.finished import Finished, finished_jobs
from scusum.evaluation import ranking
from scusum.evaluation.seeds import Row, grouped, over_seeds, sweeps_over_seeds
from scusum.report.comparison import delays_table, plot_delays
from scusum.report.gathered import plot_gathered
from scusum.report.sweep_plot import plot_sweep
from scusum.settings import required
from scusum.storage.atomic import write_text
from scusum.storage.results import write_csv

log = logging.getLogger("scusum")


def run(context: Context) -> None:
    """Write results.csv, summary.csv and results.png, and name the best jobs."""
    jobs, out = (
        finished_jobs(required(context.settings, "input", "Give the folder of a multirun.")),
        context.out,
    )
    names = dict.fromkeys(name for job in jobs for name in job.overrides)
    varied = [name for name in names if len({job.overrides.get(name) for job in jobs}) > 1]
    settings = [name for name in varied if name not in ("seed", "options.seeds")]
    if jobs[0].command == "sweep":
        rows, summary = _sweeps(out / "results.png", jobs, varied, settings)
    elif jobs[0].table:
        rows, summary = _tables(out, jobs, varied, settings)
    else:
        rows = [job.figures(varied) for job in jobs]
        summary = over_seeds(rows, settings)
        _rank(out / "results.png", rows, settings)
        if all((job.folder / "sweep.csv").is_file() for job in jobs):
            write_csv(out / "sweep.csv", _sweeps(out / "sweep.png", jobs, varied, settings)[1])
    write_csv(out / "results.csv", rows)
    write_csv(out / "summary.csv", summary)
    print(f"{len(rows):,} rows from {len(jobs):,} jobs: {context.home / 'results.csv'}")
    fewest, most = (extreme(row["seeds"] for row in summary) for extreme in (min, max))
    if most > 1:
        print(f"Their means over seeds: {context.home / 'summary.csv'}")
    elif "seed" in varied:
        log.warning("No two jobs differ by seed alone, so nothing was averaged.")
    if fewest < most:
        log.warning(f"Some means are over {fewest} seeds, and others over {most}. See the column seeds.")


def _sweeps(path: Path, jobs: list[Finished], varied: list[str], settings: list[str]) -> tuple[list, list]:
    """The rows of each job's sweep.csv, and their means over seeds."""
    rows: list[Row] = []
    alike: dict[str, list[list[Row]]] = {}
    for job in jobs:
        rows += (own := job.rows("sweep.csv", varied))
        for part in grouped(own, ["scenario"]):
            key = repr([part[0].get("scenario"), *(job.overrides.get(name) for name in settings)])
            alike.setdefault(key, []).append(part)
    labels = [name for name in jobs[0].columns("sweep.csv", settings) if name not in ("b", "M")]
    labels += ["scenario"] * (len({row.get("scenario") for row in rows}) > 1)
    summary = [row for sweeps in alike.values() for row in sweeps_over_seeds(sweeps, labels)]
    plot_sweep(path, summary, labels)
    return rows, summary


def _tables(out: Path, jobs: list[Finished], varied: list[str], settings: list[str]) -> tuple[list, list]:
    """The same for an experiment that writes a table, whose `keys` say which rows belong together."""
    file, keys = jobs[0].table["file"], jobs[0].table["keys"]
    settings = jobs[0].columns(file, settings)
    by = [*settings, *keys]
    found = [row for job in jobs for row in job.rows(file, varied)]
    # An experiment that counts its seeds from `seed` repeats some in the next job.
    rows = [same[0] for same in grouped(found, [*by, "seed"])]
    summary = over_seeds(rows, by)
    if "arl" in keys:
        apart = [name for name in settings if name not in ("kernel", "options.methods")]
        named = [
            row | {"method": ", ".join([row["method"], *(f"{n}={row[n]}" for n in apart)])} for row in summary
        ]
        plot_delays(out / "results.png", named)
        write_text(out / "table.tex", delays_table(named).as_latex())
    else:
        shown = [name for name in by if len({repr(row.get(name)) for row in rows}) > 1]
        plot_gathered(out / "results.png", rows, shown, ranking.figure_for(rows, shown), [])
    return rows, summary


def _rank(path: Path, rows: list[Row], settings: list[str]) -> None:
    figure = ranking.figure_for(rows, settings)
    best = ranking.winners(rows, settings, figure)
    plot_gathered(path, rows, settings, figure, best)
    for row in best:
        print(ranking.described(row, settings, figure))
    if apart := [name for name in settings if not figure.can_compare(name)]:
        print(f"Not ranked across {', '.join(apart)}: {figure.limit}.")
