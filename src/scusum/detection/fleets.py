"""Brings the training data of many machines to one common baseline."""

from collections.abc import Sequence

import numpy as np

from scusum.data.notes import quoted
from scusum.data.preparation import Preparation
from scusum.data.trajectory import Trajectory
from scusum.detection.machines import Fleet, frames_by_machine, machine_of
from scusum.detection.options import LEAST_BASELINE_FRAMES
from scusum.errors import InputError
from scusum.scores.model import Model

Recordings = dict[str, list[Trajectory]]


def on_one_baseline(
    data: Recordings, preparation: Preparation, model: Model | None
) -> tuple[Recordings, list[str]]:
    """Each regime's prepared recordings as the models are to see them, and lines on what was done.

    Baselines come from the normal data alone, since those of `post` would take the fault away.

    Args:
        model: a checkpoint among the regimes, whose own way comes first.
    """
    machines = frames_by_machine(data.get("pre", ()))
    if model is not None:
        if (fleet := Fleet.of_model(model)) is None:
            return data, ["Machines: they share one baseline, as the checkpoint has no others."] * (
                len(machines) > 1
            )
    elif len(machines) < 2:
        return data, []
    elif (fleet := Fleet.of(machines, preparation.is_category)) is None:
        return data, [
            f"Machines: {len(machines):,}; their levels and scales are alike, so they share one baseline."
        ]
    known = {name: fleet.known(name) or fleet.measure(frames) for name, frames in machines.items()}
    mapped: Recordings = {regime: [] for regime in data}
    left_out: dict[str, None] = {}
    for regime, recordings in data.items():
        for one in recordings:
            name = machine_of(one)
            if baseline := known.get(name or "") or fleet.known(name):
                mapped[regime].append(fleet.standardised(one, baseline, preparation))
            else:
                left_out[name or one.source or "an array"] = None
    if lacking := [regime for regime, recordings in mapped.items() if not recordings]:
        cause = f"regime {lacking[0]!r} has no recording of a machine with normal data"
        if model is not None:
            raise InputError(f"The checkpoint has a baseline for each machine, but {cause}. Give group=.")
        return data, [f"Machines: they differ, but share one baseline, as {cause}."]
    lines = [
        f"Machines: {len(fleet.names):,}; each has its own levels and scales, and a new one learns its own."
    ]
    if left_out:
        lines.append(
            f"Without a baseline: {quoted(list(left_out))}; left out of training, for lack of "
            f"{LEAST_BASELINE_FRAMES} normal frames."
        )
    return mapped, lines


def as_measured(
    recordings: Sequence[Trajectory], fleet: Fleet | None, preparation: Preparation
) -> list[Trajectory]:
    """Prepared normal recordings, each mapped by its machine's baseline, or else by its own."""
    if fleet is None:
        return list(recordings)
    return [
        fleet.standardised(
            one, fleet.known(machine_of(one)) or fleet.measure(np.asarray(one.frames, float)), preparation
        )
        for one in recordings
    ]
