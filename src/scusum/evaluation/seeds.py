"""Means over seeds: of any rows, and of the curves of sweeps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

Row = dict[str, Any]

_INTERPOLATED = ("b", "delay", "delay_low", "delay_high", "delta", "I")
_ON_THE_CURVE = ("job", "seed", "M", "arl_is_lower_bound", "delay_is_lower_bound", "mu", "mu_basis")


def grouped(rows: Sequence[Mapping[str, Any]], by: Sequence[str]) -> list[list[Row]]:
    """The rows that agree in some columns, in the order in which they first come."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr([row.get(name) for name in by]), []).append(dict(row))
    return list(groups.values())


def over_seeds(rows: Sequence[Mapping[str, Any]], settings: Sequence[str]) -> list[Row]:
    """A row for each combination of `settings`, with the mean of each number over the seeds.

    Its standard deviation ends in `_sd`, and the standard error of the mean in `_se`. A truth value is true if it
    is for any seed. A figure that some seed lacks is left empty.
    """
    return [_mean(group, settings) for group in grouped(rows, settings)]


def _mean(group: Sequence[Row], settings: Sequence[str]) -> Row:
    row = {name: group[0].get(name) for name in settings} | {"seeds": len(group)}
    if "job" in group[0]:
        row["jobs"] = " ".join(dict.fromkeys(str(one["job"]) for one in group))
    for name in [name for name in group[0] if name not in (*settings, "job", "seed")]:
        values: list[Any] = [one.get(name) for one in group]
        if all(isinstance(value, bool) for value in values):
            row[name] = any(values)
        elif all(isinstance(value, int | float) for value in values):
            deviation = float(np.std(values, ddof=1)) if len(group) > 1 else None
            row[name], row[f"{name}_sd"] = float(np.mean(values)), deviation
            row[f"{name}_se"] = deviation and deviation / math.sqrt(len(group))
        else:
            row[name] = values[0] if values.count(values[0]) == len(values) else None
    return row


def sweeps_over_seeds(sweeps: Sequence[Sequence[Row]], settings: Sequence[str]) -> list[Row]:
    """The mean curves of sweeps that differ only by seed. An interval is Student's 95% one of the mean.

    Each seed may have chosen its own grid. Its first level M is then set beside the first of the others, and so on,
    and its curve is read at run lengths that all seeds share. `b` and `M` are then means too.

    Args:
        sweeps: for each seed, the rows of its sweep.csv.
        settings: further columns, which are the same in all rows.
    """
    summary = []
    by_level = [grouped(rows, ["M"]) for rows in sweeps]
    matched: list[Sequence[list[Row]]] = list(zip(*by_level, strict=False))
    if len(set(map(len, by_level))) > 1:  # ranks do not correspond, so only equal levels are averaged
        every = [curve for curves in by_level for curve in curves]
        levels = dict.fromkeys(curve[0]["M"] for curve in every)
        matched = [[curve for curve in every if curve[0]["M"] == M] for M in levels]
    for curves in matched:
        for cell in zip(*_on_one_grid(curves, settings), strict=False):
            shared = [name for name in ("b", "M") if len({row[name] for row in cell}) == 1]
            mean = _with_intervals(_mean(cell, list(dict.fromkeys([*settings, *shared]))))
            summary.append(
                {name: mean[name] for name in (*settings, "b", "M", "seeds", "arl", "delay")} | mean
            )
    return summary


def _on_one_grid(curves: Sequence[list[Row]], settings: Sequence[str]) -> Sequence[list[Row]]:
    """Curves whose rows correspond. Without false alarms to align them by, thresholds correspond by rank."""
    if len({tuple(row["b"] for row in curve) for curve in curves}) == 1:
        return curves
    measured = [[row for row in curve if not row["arl_is_lower_bound"]] for curve in curves]
    low = max(min((row["arl"] for row in rows), default=math.inf) for rows in measured)
    high = min(max((row["arl"] for row in rows), default=0.0) for rows in measured)
    if not low < high:
        return curves
    lengths = np.geomspace(low, high, min(map(len, measured))).tolist()
    return [[_read_at(rows, arl, settings) for arl in lengths] for rows in measured]


def _read_at(curve: Sequence[Row], arl: float, settings: Sequence[str]) -> Row:
    """The curve at a run length inside its span, by interpolation in the logarithm of that."""
    rows = sorted(curve, key=lambda row: (row["arl"], row["b"]))
    places = np.log([row["arl"] for row in rows])
    above = rows[min(int(np.searchsorted(places, math.log(arl))), len(rows) - 1)]
    found = {name: above[name] for name in (*settings, *_ON_THE_CURVE) if name in above} | {"arl": arl}
    for name in _INTERPOLATED:
        known = [n for n, row in enumerate(rows) if row[name] is not None]
        values = [rows[n][name] for n in known]
        found[name] = float(np.interp(math.log(arl), places[known], values)) if known else None
    return found | {"arl_low": arl * above["arl_low"] / above["arl"]}


def _with_intervals(row: Row) -> Row:
    for name in ("arl", "delay") if row["seeds"] > 1 else ():
        for spare in (f"{name}_{end}_{kind}" for end in ("low", "high") for kind in ("sd", "se")):
            row.pop(spare, None)
        if row[name] is None:
            continue
        # Seeds that agree by chance, or that share their data, must not narrow it to nothing.
        own = (row[name] - (row.get(f"{name}_low") or row[name])) / math.sqrt(row["seeds"])
        margin = float(max(stdtrit(row["seeds"] - 1, 0.975) * row[f"{name}_se"], own))
        row[f"{name}_low"] = max(row[name] - margin, 1.0)
        row[f"{name}_high"] = None if row[f"{name}_is_lower_bound"] else row[name] + margin
    return row
