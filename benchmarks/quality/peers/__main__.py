"""Measures one peer: `python -m benchmarks.quality.peers PEER ARL DATA.npz ANSWER.json`."""

import json
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .base import Array
from .inputs import fit_input
from .trials import alarm_gaps, delays, refined_threshold, rough_threshold

_SCREENING_ARLS = 30  # every variant is tuned on this many run lengths, and the best on all the tuning data


def measure(name: str, arl: int, data: dict[str, Array]) -> dict[str, Any]:
    """Picks the quickest variant on the tuning data. Only that one meets the evaluation data."""
    peer = import_module(f"{__package__}.{name}")
    kept = slice(int(data["change"]) - peer.LEAD_IN - 1, None)
    built, screened = {}, {}
    for input_name in peer.INPUTS:
        transform = fit_input(input_name, data["training"])
        rows, runs = transform(data["tuning"]), transform(data["tuning_runs"][:, kept])
        for setting, statistic in peer.variants(transform(data["training"])):
            variant = f"{input_name}, {setting}" if setting else input_name
            rough = rough_threshold(statistic, rows[: _SCREENING_ARLS * arl], arl)
            built[variant] = transform, statistic, rough
            screened[variant] = delays(statistic, runs, peer.LEAD_IN, rough.threshold)

    best = min(screened, key=lambda variant: np.mean(screened[variant]))
    transform, statistic, rough = built[best]
    threshold = refined_threshold(statistic, transform(data["tuning"]), arl, rough)
    return {
        "variant": best,
        "threshold": threshold,
        "gaps": alarm_gaps(statistic, transform(data["quiet"]), threshold),
        "delays": delays(statistic, transform(data["runs"][:, kept]), peer.LEAD_IN, threshold),
        "screened": screened,
    }


if __name__ == "__main__":
    peer_name, target, data_file, answer_file = sys.argv[1:]
    with np.load(data_file) as arrays:
        Path(answer_file).write_text(json.dumps(measure(peer_name, int(target), dict(arrays))))
