"""`scripts/benchmark_monitoring`: a row of figures for the detector, and with `--without` for it less each part."""

import argparse
import functools
import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import scusum
from benchmarks.monitoring import grid
from benchmarks.quality.scenario import CHANGE, KERNELS, Scenario
from scusum.detection.normals import NORMALS
from scusum.detection.options import FitOptions
from scusum.detection.sources import fit_sources, load_sources
from scusum.detection.tests import TESTS
from scusum.evaluation.evaluating import labelled_streams
from scusum.evaluation.events import event_totals
from scusum.evaluation.plants.sites import find_sites
from scusum.evaluation.watched import watch_labelled
from scusum.io.options import ReadOptions

LASTING = ("batadal", "skab", "cranfield", "bearing", "well", "hvac", "room")
PARTS = {name: [name] for name in TESTS} | {  # each with the tests that go with it
    "network": [name for name, test in TESTS.items() if test.uses == "network"],
    "cycle": [],
}
_LEAD, _RUNS, _KERNEL_PAIRS = 100, 40, 10_000
_UNMEASURED = {"arl_estimate": 1, "arl_interval": [1, 1], "calibration_pairs": 0}
_models: dict[Any, scusum.Model] = {}
_first_delays: dict[str, list[Any]] = {}


def fit(key: Any, data: Any, tests: list[str], arl: int, **training: Any) -> scusum.Detector:
    """As `scusum.fit`, but each network is trained once, and the run length, half of the work, is not counted."""

    def learn(prepared: Mapping[str, Sequence[Any]]) -> dict[str, scusum.Model]:
        if key not in _models:
            _models[key] = scusum.train(list(prepared["pre"]), order="auto", **training)
        return {"pre": _models[key]}

    with mock.patch("scusum.detection.choosing.run_length_figures", return_value=_UNMEASURED):
        sources = load_sources(data, None, ReadOptions())
        return fit_sources(sources, learn, FitOptions(arl=arl, tests=tests), 0, ReadOptions())


closed_form_fit = functools.partial(fit, trainer={"max_epochs": 0})


def on_grid(tests: list[str], seeds: list[int], verbose: bool) -> str:
    verdicts = []
    for seed in seeds:
        for normal in grid.NORMALS:
            training, calm = grid.plant(normal, seed)
            found = grid.row(closed_form_fit((normal, seed), training, tests, 10_000), calm, seed)
            verdicts += found.values()
            if verbose and any(found.values()):
                print(f"  seed {seed}, {normal}:", {name: why for name, why in found.items() if why})
    return f"{verdicts.count('')} of {len(verdicts)}"


def on_streams(tests: list[str], folder: Path) -> str:
    scores: dict[str, list[Any]] = {}
    for site in find_sites(folder):
        detector = closed_form_fit(site.name, site.normal, tests, 3_000)
        streams = labelled_streams(detector, site.watch, "label", ReadOptions())
        scores.setdefault(site.source, []).extend(one.score for one in watch_labelled(detector, streams))
    totals = {source: event_totals(own) for source, own in scores.items()}
    f1, time = (np.mean([one[name] for one in totals.values()]) for name in ("f1", "time_in_alarm"))
    held = np.mean([one["held"] for source, one in totals.items() if source in LASTING])
    return f"{f1:.3f} | {held:.0%} | {time:.1%} | {totals['batadal']['batadal_s']:.2f}"


@functools.cache
def _kernel_data(kernel: str) -> tuple[Any, Any]:
    scenario = Scenario(kernel, 1_000, 0)
    runs = scenario.changing("runs", _RUNS)[:, CHANGE - _LEAD :]
    return scenario.stream("training", "pre", _KERNEL_PAIRS), runs


def on_kernels(tests: list[str]) -> str:
    """The mean delay over all the kernels, and the kernel that has lost the most against the first row."""
    means = []
    for kernel in KERNELS:
        training, runs = _kernel_data(kernel)
        detector = fit(kernel, training, tests, 1_000)
        ends = [min((a.index for a in detector.detect(run, "stop")), default=len(run) - 1) for run in runs]
        means.append(np.mean([end - _LEAD for end in ends if end > _LEAD]))
    losses = np.array(means) / _first_delays.setdefault("means", means)
    worst = f"`{KERNELS[losses.argmax()]}` {losses.max() - 1:+.0%}" if losses.max() > 1 else ""
    return f"{np.mean(means):.0f} | {worst}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark_monitoring", description=__doc__)
    parser.add_argument(
        "--without", nargs="*", choices=PARTS, metavar="PART", help=f"of {', '.join(PARTS)}; or all"
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0], help="of the grid")
    options = parser.parse_args()
    logging.getLogger("scusum").setLevel(logging.ERROR)
    folder = Path(os.environ.get("SCUSUM_DATA", ""), "streams")
    if not folder.is_dir():
        parser.error("set SCUSUM_DATA to the folder that holds streams/.")
    print(
        "| Without | Grid | Delay | Most slowed | F1 | Held | In alarm | S |\n|---|--:|--:|---|--:|--:|--:|--:|"
    )
    for part in ["nothing", *([] if options.without is None else options.without or PARTS)]:
        tests = [name for name in TESTS if name not in PARTS.get(part, [])]
        with mock.patch.dict(NORMALS):
            NORMALS.pop("cycle" if part == "cycle" else "", None)
            cells = (
                on_grid(tests, options.seeds, part == "nothing"),
                on_kernels(tests),
                on_streams(tests, folder),
            )
        print(f"| {part} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
