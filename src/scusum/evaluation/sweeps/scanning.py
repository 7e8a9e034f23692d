"""The rows of sweep.csv, from any increments or from a fitted detector. Every sweep ends in one of these."""

import logging
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scusum.data.trajectory import Array, Trajectory
from scusum.errors import InputError
from scusum.evaluation.sweeps.cells import Grid, as_list, measure
from scusum.evaluation.sweeps.thresholds import default_levels, default_thresholds, matched_thresholds

if TYPE_CHECKING:
    from scusum.evaluation.sweeps.increments import Scorer

log = logging.getLogger("scusum")


def scan(
    pre: Any, post: Any = None, b: Any = None, M: Any = "default", *, mu: Mapping[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Measure the time to false alarm and the delay of the CUSUM on any increments, for each b and M.

    The rule is equation (19): Wₙ = max(Wₙ₋₁ + clip(sₙ, −M, M), 0), with an alarm when Wₙ ≥ b. It starts from
    zero in each stream, and after each alarm.

    Args:
        pre: (n,) increments from before the change. Several streams are a list of those, or the rows of an array.
        post: the same from after it. With None, the columns on the delay are None.
        b: one threshold or several. None takes a range that suits the increments.
        M: one truncation level or several, with None for the untruncated rule. By default it is None, with two
            levels beside that if `b` is not given.
        mu: the scale of the theorems' bounds: `{"factor": 2.05}`, or Doeblin's constants `l` and `lambda`.

    Returns:
        The rows of sweep.csv, with `b`, `M`, `arl`, `false_alarms`, `delay` and `detections` among their keys.

    Examples:
        >>> import numpy as np, scusum
        >>> rows = scusum.scan(-np.ones(100), np.ones(12), b=[2, 4], M=[0.5, None])
        >>> [(row["M"], row["b"], row["delay"]) for row in rows]
        [(0.5, 2.0, 4.0), (0.5, 4.0, 8.0), (None, 2.0, 2.0), (None, 4.0, 4.0)]
    """
    before, after = _streams("pre", pre), [] if post is None else _streams("post", post)
    grid = given_grid(b, M, mu)
    if b is None:
        levels = default_levels(before, after) if _is(M, "default") else grid.M
        grid = Grid.of(default_thresholds(before, after, levels), levels, mu)
    rows = measure(grid, before, after)
    _warn_of_wrong_signs(rows)
    return rows


def given_grid(b: Any, M: Any, mu: Any) -> Grid:
    """The grid as far as the settings give it, so that a mistake can show before any data is scored."""
    return Grid.of(1.0 if b is None else b, [None if _is(one, "default") else one for one in as_list(M)], mu)


def scan_detector(
    scorer: "Scorer",
    pre: Sequence[Trajectory],
    post: Sequence[Trajectory],
    b: Any,
    M: Any,
    mu: Any,
    shares: Sequence[float],
) -> list[dict[str, Any]]:
    """The same for the alarms of `detector.with_limits(b, M).detect(data, "restart")`.

    Args:
        scorer: of the detector.
        pre: streams from before the change.
        post: streams from after it, or none.
        b: thresholds. None takes `shares` of the detector's for its own M, and for each other M those that give
            the same run lengths.
        M: truncation levels, where "auto" and "default" stand for the detector's.
        mu: as in `scan`.
        shares: see `b`.
    """
    from scusum.evaluation.sweeps.monitored import is_one_cusum, measure_monitor  # needs torch

    detector = scorer.detector
    levels = [detector.M if _is(level, "default", "auto") else level for level in as_list(M)]
    grid = Grid.of([share * detector.b for share in shares] if b is None else b, levels, mu)
    grids = [grid]
    if b is None and [detector.M] != grid.M:
        quiet = np.concatenate(scorer.recorded(pre))
        grids = [Grid.of(matched_thresholds(quiet, grid.b, detector.M, one), one, mu) for one in grid.M]
    if not is_one_cusum(detector, [*pre, *post]):
        log.info(f"Running the monitor for each combination of b and M, {len(grid.b) * len(grid.M):,} in all")
        return [row for one in grids for row in measure_monitor(one, detector, pre, post)]
    before, after = scorer.recorded(pre), scorer.recorded(post) if post else []
    rows = [row for one in grids for row in measure(one, before, after)]
    _warn_of_wrong_signs(rows)
    return rows


def _streams(name: str, given: Any) -> list[Array]:
    """From one stream of increments, or several."""
    if isinstance(given, list | tuple) and given and hasattr(given[0], "__len__") and np.ndim(given[0]):
        return [stream for one in given for stream in _streams(name, one)]
    try:
        values = np.asarray(given.detach() if hasattr(given, "detach") else given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be increments: an (n,) array, or a list of them.") from error
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim not in (1, 2) or not values.size or values.shape[0] > values.shape[-1]:
        raise InputError(
            f"{name} has shape {values.shape}, but increments are one number for each frame. Give an (n,) "
            "array, or a list of them."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} holds {values[~np.isfinite(values)][0]}. Give 0 for a frame with no evidence."
        )
    return list(np.atleast_2d(values))


def _warn_of_wrong_signs(rows: Sequence[Mapping[str, Any]]) -> None:
    wrong = {row["M"] for row in rows if row["delta"] <= 0 or (row["I"] is not None and row["I"] <= 0)}
    if None in wrong or wrong == {row["M"] for row in rows}:
        log.warning(
            "A mean increment has the wrong sign, so these regimes cannot be told apart. Are they swapped?"
        )
    elif wrong:
        log.warning(
            f"M={max(wrong):g} clips so much that a mean increment has the wrong sign. Use a higher M."
        )


def _is(setting: Any, *words: str) -> bool:
    return isinstance(setting, str) and setting in words
