"""The command line."""

import argparse
from pathlib import Path

from .environment import CHECKOUT
from .rows import GROUPS, LABELS, PEERS
from .scenario import KERNELS

_USUAL_ARL = 1_000


def parse_arguments() -> argparse.Namespace:
    """The options, with `--only` resolved into `rows` and `kernels`."""
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark_quality",
        description="Measure mean delay and realised run length, then print all that the results folder "
        "holds as Markdown. A peer's finished cell is reused; every other chosen cell is measured again.",
    )
    add, names = parser.add_argument, [*LABELS, *GROUPS, *KERNELS]
    add("--only", nargs="+", default=[], choices=names, metavar="NAME", help=f"any of {', '.join(names)}")
    add("--arl", type=int, default=_USUAL_ARL, help="target run length; above 1000, peers run only if named")
    add("--seed", type=int, default=0, help="of the data and the training")
    add("--results", type=Path, default=CHECKOUT / "outputs" / "quality", help="default: outputs/quality")
    add("--fresh", action="store_true", help="measure the peers' finished cells again")
    add("--variants", action="store_true", help="also print every input and setting that the peers tried")
    add("--paper-epochs", type=int, default=6, help="default: %(default)s; the paper has 100")
    add("--paper-lr", type=float, default=1e-3, help="default: %(default)s; the paper has 1e-4")
    instead = parser.add_mutually_exclusive_group().add_argument
    instead("--score-error", action="store_true", help="measure RelError on the paper's kernel instead")
    instead("--report", action="store_true", help="measure nothing, and print what is there")
    instead("--setup", action="store_true", help="only make the peers' environment, .venv-peers")

    options = parser.parse_args()
    if options.arl < 500 or options.seed < 0:
        parser.error("--arl must be at least 500, to outlast the lead-in, and --seed at least 0.")
    named = {member for name in options.only for member in GROUPS.get(name, [name])}
    usual = [row for row in LABELS if row not in PEERS or options.arl <= _USUAL_ARL]
    options.rows = [row for row in LABELS if row in named] or usual
    options.kernels = [kernel for kernel in KERNELS if kernel in named] or list(KERNELS)
    return options
