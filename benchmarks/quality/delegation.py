"""A peer's row: its data goes by file to a process in the peers' environment."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .environment import CHECKOUT, peer_python
from .figures import Cell, mean_and_error, summarise
from .scenario import CHANGE, Scenario

# Fewer than scusum's rows get, since the peers take one frame at a time.
_ARLS, _RUNS = 100, 250
_TUNING_ARLS, _TUNING_RUNS = 200, 50


def measure_peer(row: str, scenario: Scenario) -> Cell:
    frames = _ARLS * scenario.arl
    with tempfile.TemporaryDirectory() as folder:
        data_file, answer_file = Path(folder, "data.npz"), Path(folder, "answer.json")
        np.savez(
            data_file,
            change=CHANGE,
            training=scenario.training["pre"],
            tuning=scenario.stream("tuning", "pre", _TUNING_ARLS * scenario.arl),
            tuning_runs=scenario.changing("tuning runs", _TUNING_RUNS),
            quiet=scenario.quiet[: frames + 1],
            runs=scenario.runs[:_RUNS],
        )
        command = [
            peer_python(),
            "-m",
            f"{__package__}.peers",
            row,
            str(scenario.arl),
            data_file,
            answer_file,
        ]
        subprocess.run(command, cwd=CHECKOUT, check=True)
        answer = json.loads(answer_file.read_text())
    return summarise(answer["delays"], answer["gaps"], frames) | {
        "variant": answer["variant"],
        "threshold": answer["threshold"],
        "screened": {variant: mean_and_error(delays) for variant, delays in answer["screened"].items()},
    }
