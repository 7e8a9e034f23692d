"""Run length and delay for each (b, M), from increments before and after the change."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from scusum.cusum import bounds
from scusum.cusum.grid import scan_grid
from scusum.cusum.recursion import bound, truncate
from scusum.data.trajectory import Array
from scusum.detection.options import check_limits
from scusum.errors import InputError, require_positive

MAX_CELLS = 100_000
_MU = {"factor": 2.05, "l": None, "lambda": None}  # the heuristic μ = 2.05 M of the paper's plots
_TAIL = 0.025  # on each side of an interval
_MANY_ALARMS = 30  # from here on the spread of the times between alarms is known well enough to use


@dataclass(frozen=True)
class Grid:
    """Ascending thresholds b, truncation levels M with None for no truncation, and the bounds' μ."""

    b: list[float]
    M: list[float | None]
    concentration: bounds.Concentration

    @classmethod
    def of(cls, b: Any, M: Any, mu: Any = None) -> "Grid":
        """`b` and `M` are one value or a list, and `mu` holds changes to the setting of that name."""
        if not isinstance(mu or {}, Mapping) or (mu or {}).keys() - _MU:
            raise InputError(f"mu={mu!r} must be a mapping with keys among {', '.join(_MU)}.")
        mu = _MU | dict(mu or {})
        thresholds, levels = as_list(b), as_list(M)
        if not 0 < len(thresholds) * len(levels) <= MAX_CELLS:
            raise InputError(
                f"{len(thresholds):,} values of b and {len(levels):,} of M: a sweep takes from 1 to "
                f"{MAX_CELLS:,} combinations."
            )
        for level in levels:
            if level == "auto":
                raise InputError(
                    "M=auto has no meaning in a sweep. Give numbers, and null for the untruncated rule."
                )
            check_limits(None, level)
        return cls(
            sorted({require_positive("b", threshold) for threshold in thresholds}),
            list(dict.fromkeys(None if level is None else float(level) for level in levels)),
            bounds.Concentration.of(mu["factor"], mu["l"], mu["lambda"]),
        )


def as_list(value: Any) -> list[Any]:
    """One value, or any collection of values, as a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def measure(grid: Grid, pre: Sequence[Array], post: Sequence[Array]) -> list[dict[str, Any]]:
    """The run length and the delay, equations (16) and (17), of the rule (19) for each cell of the grid.

    The statistic restarts after each alarm, and in each stream.

    Args:
        grid: the thresholds and truncation levels.
        pre: the increments of each stream from before the change.
        post: those of each stream from after it. With none, the columns on the delay are None.

    Returns:
        The rows of sweep.csv.
    """
    before, pairs = np.array(scan_grid(pre, grid.b, grid.M)), sum(map(len, pre))
    after = np.zeros((5, len(grid.M), len(grid.b)))
    for stream in post:
        # One by one: the unfinished end of a stream is no part of the first delay in the next.
        found = scan_grid([stream], grid.b, grid.M)
        after += [*found, found.count == 0, (found.count == 0) * len(stream)]
    rows = []
    for i, M in enumerate(grid.M):
        drifts = mean_increments(pre, post, M)
        for j, b in enumerate(grid.b):
            estimates = estimate_columns(before[:, i, j], pairs, after[:, i, j])
            rows.append(
                {"b": b, "M": M} | estimates | drifts | bound_columns(b, M, drifts, grid.concentration)
            )
    return rows


def estimate_columns(before: Array, pairs: int, after: Array) -> dict[str, Any]:
    """The columns on the run length and the delay.

    Args:
        before: (3,) the count, sum and sum of squares of the times between false alarms.
        pairs: the length of the pre-change data.
        after: (5,) the same for the delays, then the count and total length of the streams with no alarm.
    """
    count, total, squares, silent, silent_pairs = after.tolist()
    delay = _delay(int(count), total, squares, int(silent), silent_pairs)
    return _run_length(int(before[0]), float(before[1]), float(before[2]), pairs) | delay


def mean_increments(pre: Sequence[Array], post: Sequence[Array], M: float | None) -> dict[str, Any]:
    """The theorems' δ and I: the mean truncated increment is −δ before the change, and I after it."""

    def mean(streams: Sequence[Array]) -> float:
        return float(sum(truncate(s, bound(M)).sum() for s in streams) / sum(map(len, streams)))

    return {"delta": -mean(pre), "I": mean(post) if post else None}


def _margin(count: int, total: float, squares: float) -> float:
    """Half the width of Student's interval for the mean of the times between alarms."""
    variance = max(squares - total**2 / count, 0.0) / (count - 1)
    return float(stdtrit(count - 1, 1 - _TAIL) * math.sqrt(variance / count))


def _run_length(count: int, total: float, squares: float, pairs: int) -> dict[str, Any]:
    # The quiet time after the last alarm counts too: one early alarm in a long run is no short run length.
    arl = pairs / max(count, 1)
    high: float | None
    if count >= _MANY_ALARMS:
        low, high = max(arl - (margin := _margin(count, total, squares)), 1.0), arl + margin
    else:  # the exact interval for a Poisson count
        low = pairs / float(gammaincinv(count + 1, 1 - _TAIL))
        high = pairs / float(gammaincinv(count, _TAIL)) if count else None
    return {
        "arl": arl,
        "arl_low": low,
        "arl_high": high,
        "arl_is_lower_bound": not count,
        "false_alarms": count,
    }


def _delay(count: int, total: float, squares: float, silent: int, silent_pairs: float) -> dict[str, Any]:
    """A stream with no alarm counts with its length, which is less than its delay."""
    if not count + silent:
        return dict.fromkeys(("delay", "delay_low", "delay_high", "delay_is_lower_bound", "detections"))
    delay = (total + silent_pairs) / (count + silent)
    margin = _margin(count, total, squares) if count > 1 and not silent else None
    return {
        "delay": delay,
        "delay_low": None if margin is None else max(delay - margin, 1.0),
        "delay_high": None if margin is None else delay + margin,
        "delay_is_lower_bound": bool(silent),
        "detections": count,
    }


def bound_columns(
    b: float, M: float | None, drifts: Mapping[str, Any], scale: bounds.Concentration | None
) -> dict[str, Any]:
    """Theorems VI.2 and VII.1, which hold for one truncated CUSUM. `scale` is None for any other rule."""
    if M is None or scale is None:
        return dict.fromkeys(("arl_bound", "delay_bound", "delay_bound_finite", "mu", "mu_basis"))
    mu, drift = scale.factor * M, drifts["I"] or 0.0
    return {
        "arl_bound": bounds.run_length_bound(b, mu, drifts["delta"]),
        "delay_bound": bounds.delay_bound(b, mu, drift),
        "delay_bound_finite": bounds.finite_delay_bound(b, mu, drift),
        "mu": mu,
        "mu_basis": scale.label,
    }
