"""Prints the tables of docs/service/capacity.md. Run it with nothing else running. It needs Linux."""

import argparse
import logging
import tempfile
from pathlib import Path

from benchmarks.service import cluster, serving
from benchmarks.service.plant import Plant

PARTS = {"rate": serving.rate, "latency": serving.latency, "spark": cluster.rate}

parser = argparse.ArgumentParser(prog="scripts/benchmark_service", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the tables to print")
parser.add_argument("--streams", type=int, default=1000, help="each of 10 channels")
parser.add_argument("--rows", type=int, default=1000, help="of each stream")
parser.add_argument("--batches", type=int, nargs="+", default=[250], help="rows in a request")
parser.add_argument("--seconds", type=int, default=30, help="of the load at one row a second for each stream")
arguments = parser.parse_args()
logging.getLogger("scusum").setLevel(logging.ERROR)
with tempfile.TemporaryDirectory() as folder:
    plant = Plant(Path(folder), arguments.streams, arguments.rows)
    for name in arguments.only:
        for line in PARTS[name](plant, arguments):
            print(line if isinstance(line, str) else f"| {' | '.join(line)} |", flush=True)
        print()
