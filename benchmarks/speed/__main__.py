"""Prints the table of docs/speed.md. Run it with nothing else running."""

import argparse
import logging

from benchmarks.speed import commands, scoring, states, training

PARTS = {
    part.__name__: part
    for part in (
        scoring.batch, scoring.stepping, scoring.peer, training.step, training.epoch, scoring.sweep,
        commands.start, commands.length, commands.learning_memory, commands.fleet, scoring.growth,
        states.states,
    )
}  # fmt: skip

parser = argparse.ArgumentParser(prog="scripts/benchmark_speed", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="parts of the table")
chosen = parser.parse_args().only
logging.getLogger("scusum").setLevel(logging.ERROR)
print("| Work | scusum | Against | Ratio | Goal |\n|---|--:|--:|--:|--:|")
for name in chosen:
    for row in PARTS[name]():
        print(f"| {' | '.join(row)} |", flush=True)
