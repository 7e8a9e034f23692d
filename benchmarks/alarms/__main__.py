"""python -m benchmarks.alarms fleet|answers: prints a table."""

import argparse
import logging

from . import answers, fleet


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alarms")
    parser.add_argument("part", choices=["fleet", "answers"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="a fleet or a detector for each")
    parser.add_argument("--monitors", type=int, default=40, help="that are taught, for answers")
    parser.add_argument(
        "--epochs", type=int, help="the most that the network trains for; by default as in fit"
    )
    arguments = parser.parse_args()
    logging.getLogger("scusum").setLevel(logging.ERROR)
    settings = {} if arguments.epochs is None else {"trainer": {"max_epochs": arguments.epochs}}
    if arguments.part == "fleet":
        rows = [fleet.measure(seed, **settings) for seed in arguments.seeds]
    else:
        rows = [
            row for seed in arguments.seeds for row in answers.measure(arguments.monitors, seed, **settings)
        ]
    for cells in (list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(map(str, cells)), "|")


if __name__ == "__main__":
    main()
