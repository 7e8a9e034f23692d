"""`experiment=plants`: a detector without `post` for each site, beside three control charts."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from scusum.api import fit
from scusum.cli.context import Context
from scusum.cli.experiment import Experiment, Results
from scusum.detection.options import FitOptions
from scusum.errors import InputError, require_positive, require_whole
from scusum.evaluation.experiments.choosing import chosen_methods, without_settings
from scusum.evaluation.experiments.plan import checked
from scusum.evaluation.experiments.runner import Trial
from scusum.evaluation.methods import Method, Scusum
from scusum.evaluation.plants.charts import CHARTS, Charted, Thresholded
from scusum.evaluation.plants.comparison import SiteData, compared
from scusum.evaluation.plants.sites import Site, find_sites
from scusum.io.options import ReadOptions, listed
from scusum.report.evaluation import TERMS, evaluation_text
from scusum.report.page import Section
from scusum.report.plants import TITLES, comparison_table, detail_table, plot_comparison
from scusum.report.timeline import plot_timeline
from scusum.settings import flag, options, path_setting
from scusum.storage.results import FileNames, scalars
from scusum.training.recipe import GROUPS, SCALARS, Recipe

log = logging.getLogger("scusum")

OURS = "scusum"
UNUSED = (
    "kernel", "frames", "trace_frames", "change", "regimes", "scenarios", "variants", "sweep", "mu",
    "after_alarm", "drop_still", "callbacks", "b", "M",
)  # fmt: skip


def experiment(context: Context) -> Experiment:
    """Each chosen method on each chosen site."""
    settings = context.settings
    own = checked(settings["options"], "options", ("folder", "sources", "methods", "s_source", "lasting"))
    sites, reading = _sites(settings, own), options(ReadOptions, settings)
    data, seed = (
        [partial(SiteData, site, reading) for site in sites],
        require_whole("seed", settings["seed"], 0),
    )
    return Experiment(data, _methods(settings, own), [seed], partial(_results, context.out, own))


def _results(out: Path, own: Mapping[str, Any], running: Iterator[Trial]) -> Results:
    trials = []
    for trial in running:
        trials.append(trial)
        log.info(f"{trial.data}, {trial.method}: " + evaluation_text(trial.rows[0]).replace("\n", " "))
    figures = compared(trials, None if own.get("lasting") is None else listed(own["lasting"]))
    for one in (one for one in figures.values() if own.get("s_source") in one["sources"]):
        one["batadal_s"] = one["sources"][own["s_source"]]["batadal_s"]
    rows = [
        {"method": method, "source": source} | scalars(found)
        for method, one in figures.items()
        for source, found in one["sources"].items()
    ]
    text = comparison_table(figures).as_text()
    if OURS in figures:
        text += "\n\n" + detail_table(figures[OURS]["sources"], "source").as_text()
    return Results(figures, _sections(out, trials, figures), text, rows, ("method", "source"))


def _sites(settings: Mapping[str, Any], own: Mapping[str, Any]) -> list[Site]:
    root = (path_setting(settings, "data_dir") or Path()) / Path(str(own.get("folder") or "")).expanduser()
    if sites := find_sites(root, listed(own.get("sources"))):
        return sites
    raise InputError(
        f"{root}: holds no folder with normal/ and watch/.\nSet the environment variable SCUSUM_DATA, or "
        f"data_dir=, to the folder that holds the data.\n{settings['data_help'] or ''}".strip()
    )


def _methods(settings: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Callable[[], Method]]:
    """`scusum.fit` itself with the job's settings, the charts, and the user's own methods."""
    names = [*GROUPS, *(option.name for kind in (FitOptions, ReadOptions) for option in fields(kind))]
    chosen = {name: settings[name] for name in (*SCALARS, *names) if name in settings} | {"label": None}
    if chosen["order"] is None:
        del chosen["order"]
    # Checked here, so that a refusal later is about the data.
    Recipe.of(chosen)
    options(FitOptions, chosen).check_for(has_post=False)
    fitter: Callable[..., Any] = partial(fit, progress=flag(settings, "progress"), **chosen)
    built_in: dict[str, Callable[[], Method]] = {OURS: partial(Scusum, lambda task: fitter(task.site.normal))}
    built_in |= {name: partial(Charted, name) for name in CHARTS}
    methods = chosen_methods(
        own.get("methods") or list(built_in), {name: without_settings(new) for name, new in built_in.items()}
    )
    return {
        name: new
        if new in built_in.values()
        else partial(Thresholded, new, require_positive("arl", chosen["arl"]))
        for name, new in methods.items()
    }


def _sections(out: Path, trials: list[Trial], figures: Mapping[str, Any]) -> list[Section]:
    summary, names = Section("Summary", tables=[comparison_table(figures)]), FileNames()
    summary.warnings = [f"{t.data}, {t.method}: {t.refusal}" for t in trials if t.refusal]
    summary.plots.append(plot_comparison(out / "comparison.png", figures))
    sections = [summary]
    for method, one in figures.items():
        details = {"By site": detail_table(one["sites"], "site")}
        sections.append(
            Section(
                TITLES.get(method, method), tables=[detail_table(one["sources"], "source")], details=details
            )
        )
    for trial in trials:
        if isinstance(trial.fitted, Scusum):
            trial.fitted.detector.save(out / "detectors" / f"{names.of(trial.data)}.pt")
        for watched in trial.details.watched:
            title = f"{trial.data}: {Path(watched.title).name}"
            plot = plot_timeline(out / "timelines" / f"{names.of(title)}.png", watched)
            sections.append(Section(f"scusum on {title}", plots=[plot]))
    return [*sections, Section("Terms", [TERMS])]
