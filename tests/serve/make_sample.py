"""Saves a sample of a new schema version: `python tests/serve/make_sample.py tests/serve/vN`.

Never run it on a folder that exists. That file stands for what users have saved. Its detector and its monitor's
state are the samples of format 2, so that it tests the database alone.
"""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import scusum
from scusum.serve.fleet import Fleet
from scusum.serve.intake import Delivery, Intake
from scusum.serve.options import ServeOptions
from scusum.serve.store import SHARED, WEBHOOK_POSITION, open_store
from scusum.serve.verdicts import judge
from scusum.storage.packing import pack, unpack

FORMATS = Path(__file__).parents[1] / "formats" / "v2"
SENT = 100  # rows. Those from the cut of the format's sample on are not covered by the state.


def main(folder):
    folder.mkdir()
    sample = json.loads((FORMATS / "expected.json").read_text())
    rows = [{"time": 1_710_496_800 + n, "0": a, "1": b} for n, (a, b) in enumerate(sample["stream"])]
    with open_store(folder / "sample.sqlite") as store:
        fleet = Fleet(store, scusum.load(FORMATS / "regimes.pt"), ServeOptions())
        store.save_detector(SHARED, (FORMATS / "regimes.pt").read_bytes())
        store.set_fact(WEBHOOK_POSITION, 0)
        Intake(fleet).receive([Delivery("pump", json.dumps(rows[: sample["cut"]]).encode(), key="first")])
        judge(fleet, "pump", "resume", None, None)
        monitor = json.loads((FORMATS / "regimes.state.json").read_text())
        store.save_state("pump", pack(unpack(store.state("pump")) | {"monitor": monitor}), sample["cut"])
        Intake(fleet).receive([Delivery("pump", json.dumps(rows[sample["cut"] : SENT]).encode())])
    with closing(sqlite3.connect(folder / "sample.sqlite")) as connection:
        connection.execute("VACUUM")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
