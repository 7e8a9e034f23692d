"""`scusum sweep`: the time to false alarm and the delay, for each (b, M)."""

from scusum.cli.context import Context
from scusum.evaluation.sweeps.sweeping import run_sweep
from scusum.report.sweep_plot import plot_sweep
from scusum.report.tables import sweep_table
from scusum.settings import path_setting
from scusum.storage.results import write_csv, write_json

_MAX_PRINTED_ROWS = 40


def run(context: Context) -> None:
    """Write sweep.csv, sweep.png and metrics.json, and print the table if it is short."""
    cache = path_setting(context.settings, "cache") or (context.multirun and context.multirun / ".increments")
    rows, metrics = run_sweep(context.settings | {"cache": cache})
    write_csv(context.out / "sweep.csv", rows)
    plot_sweep(context.out / "sweep.png", rows)
    write_json(context.out / "metrics.json", metrics)
    context.tracker.record(metrics | (rows[0] if len(rows) == 1 else {}), rows)
    if len(rows) <= _MAX_PRINTED_ROWS:
        print(sweep_table(rows).as_text())
    print(f"Table: {context.home / 'sweep.csv'}\nPlot: {context.home / 'sweep.png'}")
