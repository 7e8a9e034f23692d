"""Measures the chosen cells and prints the tables."""

import logging
import time
from argparse import Namespace

from .arguments import parse_arguments
from .delegation import measure_peer
from .environment import peer_python
from .figures import Cell, mean_and_error
from .learned import measure_learned
from .limit import Limit
from .report import report
from .rows import PEERS, training_settings
from .scenario import Scenario
from .score_error import measure_score_error
from .store import Store

log = logging.getLogger(__package__)


def measure_cell(row: str, scenario: Scenario, limit: Limit, options: Namespace) -> Cell:
    if row == "limit":
        return limit.measure()
    if row in PEERS:
        return measure_peer(row, scenario)
    cell = measure_learned(row, scenario, training_settings(row, options.paper_epochs, options.paper_lr))
    if row in ("default", "unguarded"):
        # The cap keeps a needlessly high threshold from excusing a long delay.
        cell["limit_delay"] = mean_and_error(limit.delays(min(cell["run_length"][0], 2 * scenario.arl)))
    return cell


def measure_detection(options: Namespace, store: Store) -> None:
    for kernel in options.kernels:
        scenario = Scenario(kernel, options.arl, options.seed)
        limit = Limit(scenario)
        for row in options.rows:
            if row in PEERS and not options.fresh and store.load(row, kernel):
                continue
            start = time.monotonic()
            cell = measure_cell(row, scenario, limit, options)
            store.save(row, kernel, cell)
            log.info(
                f"{kernel}, {row}: delay {cell['delay'][0]:.1f}, run length {cell['run_length'][0]:,.0f} "
                f"({time.monotonic() - start:.0f} s)"
            )


def measure_scores(options: Namespace, store: Store) -> None:
    scenario = Scenario("paper", options.arl, options.seed)
    for row in ("default", "paper_preset", "linear"):
        if row in options.rows:
            training = training_settings(row, options.paper_epochs, options.paper_lr)
            store.save(row, "score_error", measure_score_error(scenario, training))


def main() -> None:
    options = parse_arguments()
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    if options.setup:
        peer_python()
        return
    store = Store(options.results, options.arl, options.seed)
    if options.score_error:
        measure_scores(options, store)
    elif not options.report:
        measure_detection(options, store)
    print(report(store, options.arl, options.variants))


if __name__ == "__main__":
    main()
