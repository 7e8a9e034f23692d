"""Run length and delay for each (b, M), from increments before and after the change."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv, stdtrit

from scusum.cusum import bounds
from scusum.cusum.grid import scan_grid
from scusum.data.trajectory import Array
from scusum.detection.options import check_limits
from scusum.errors import InputError, require_positive

MAX_CELLS = 100_000
_TAIL = 0.025  # on each side of an interval
_MANY_ALARMS = 30


@dataclass(frozen=True)
class Grid:
    b: list[float]
    M: list[float | None]
    concentration: bounds.Concentration

    @classmethod
    def of(cls, b: Any, M: Any, mu: Mapping[str, Any]) -> "Grid":
        """`b` and `M` are one value or a list."""
        thresholds, levels = (value if isinstance(value, list) else [value] for value in (b, M))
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


def measure(grid: Grid, pre: Sequence[Array], post: Sequence[Array]) -> list[dict[str, Any]]:
    """The rows of sweep.csv. The statistic restarts after each alarm, and in each stream."""
    before, pairs = scan_grid(pre, grid.b, grid.M), sum(map(len, pre))
    after, silent, unheeded = (
        np.zeros((3, len(grid.M), len(grid.b))),
        *np.zeros((2, len(grid.M), len(grid.b))),
    )
    for stream in post:
        # One by one: the unfinished end of a stream is no part of the first delay in the next.
        found = scan_grid([stream], grid.b, grid.M)
        after += np.array(found)
        silent += found.count == 0
        unheeded += (found.count == 0) * len(stream)
    rows = []
    for i, M in enumerate(grid.M):
        delta, drift = -_clipped_mean(pre, M), _clipped_mean(post, M)
        for j, b in enumerate(grid.b):
            row: dict[str, Any] = {"b": b, "M": M}
            row |= _run_length(int(before.count[i, j]), before.total[i, j], before.squares[i, j], pairs)
            row |= _delay(
                int(after[0, i, j]), after[1, i, j], after[2, i, j], int(silent[i, j]), unheeded[i, j]
            )
            rows.append(row | {"delta": delta, "I": drift} | _bounds(b, M, delta, drift, grid.concentration))
    return rows


def _clipped_mean(streams: Sequence[Array], M: float | None) -> float:
    limit = math.inf if M is None else M
    return float(sum(np.clip(s, -limit, limit).sum() for s in streams) / sum(map(len, streams)))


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


def _delay(count: int, total: float, squares: float, silent: int, unheeded: float) -> dict[str, Any]:
    """A stream with no alarm counts with its length, which is less than its delay."""
    delay = float(total + unheeded) / (count + silent)
    margin = _margin(count, total, squares) if count > 1 and not silent else None
    return {
        "delay": delay,
        "delay_low": None if margin is None else max(delay - margin, 1.0),
        "delay_high": None if margin is None else delay + margin,
        "delay_is_lower_bound": bool(silent),
        "detections": count,
    }


def _bounds(
    b: float, M: float | None, delta: float, drift: float, scale: bounds.Concentration
) -> dict[str, Any]:
    if M is None:
        return dict.fromkeys(("arl_bound", "delay_bound", "delay_bound_finite", "mu", "mu_basis"))
    mu = scale.factor * M
    return {
        "arl_bound": bounds.run_length_bound(b, mu, delta),
        "delay_bound": bounds.delay_bound(b, mu, drift),
        "delay_bound_finite": bounds.finite_delay_bound(b, mu, drift),
        "mu": mu,
        "mu_basis": scale.label,
    }
