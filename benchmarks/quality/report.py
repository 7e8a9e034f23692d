"""All that a results folder holds, as Markdown."""

import math

from .figures import Cell
from .markdown import delay_text, table, with_error
from .rows import LABELS, PEERS
from .scenario import ADDITIVE, KERNELS, LONGEST_DELAY
from .store import Store

Cells = dict[str, dict[str, Cell]]  # by row, and then by kernel

_ADDITIVE_FACTOR, _INTERACTING_FACTOR, _DELAY_SLACK = 1.15, 1.2, 3


def report(store: Store, arl: int, variants: bool) -> str:
    found = {row: {kernel: cell for kernel in KERNELS if (cell := store.load(row, kernel))} for row in LABELS}
    cells = {row: by_kernel for row, by_kernel in found.items() if by_kernel}
    kernels = [kernel for kernel in KERNELS if any(kernel in by_kernel for by_kernel in cells.values())]
    parts = [
        *_overview(cells, kernels, arl),
        *_calibration(cells, arl),
        *_peer_choices(cells, kernels),
        *(_peer_variants(cells, kernels) if variants else []),
        *_score_errors(store),
    ]
    return "\n\n".join(parts) or f"{store.folder} holds no results yet."


def _overview(cells: Cells, kernels: list[str], arl: int) -> list[str]:
    if not cells:
        return []

    def entry(row: str, kernel: str) -> str:
        if not (cell := cells[row].get(kernel)):
            return ""
        ours = cells.get("no_post", {}).get(kernel)
        delay = delay_text(cell["delay"])
        wins = row in PEERS and ours is not None and _clearly_quicker(cell, ours)
        return f"{f'**{delay}**' if wins else delay} ({_run_length(cell)})"

    lines = [
        [_label(row, cells), *(entry(row, kernel) for kernel in kernels), _sizes(cells[row])] for row in cells
    ]
    # A detector that sees nothing still alarms by chance, after a geometric time.
    blind = arl * (1 - (1 - 1 / arl) ** LONGEST_DELAY)
    return [
        f"Mean delay (realised run length), each ± its standard error, at a target run length of {arl:,}. "
        f"Runs are cut at {LONGEST_DELAY} frames, so a blind detector scores about {blind:.0f}. Bold: a peer "
        "beats scusum without `post` by more than two standard errors.",
        table(["Detector", *(f"`{kernel}`" for kernel in kernels), "Frames; runs"], lines),
    ]


def _calibration(cells: Cells, arl: int) -> list[str]:
    lines = []
    for row in ("default", "unguarded", "no_post"):
        for kernel, cell in cells.get(row, {}).items():
            low, high = cell["reported"]["arl_interval"]
            estimate = f"{cell['reported']['arl_estimate']:,.0f} ({low:,.0f} to {high:,.0f})"
            figures = [f"{cell['fit_seconds']:.0f}", estimate, _run_length(cell), delay_text(cell["delay"])]
            lines.append([LABELS[row], f"`{kernel}`", *figures, _verdict(cell, kernel)])
    heading = ["Detector", "Kernel", "Fit, CPU s", "Estimated run length", "Realised", "Delay", "Allowed"]
    legend = (
        f"What `fit` reports, with its 90% interval. The allowed delay is that of the true likelihood CUSUM "
        f"at the realised run length (capped at {2 * arl:,}), times {_ADDITIVE_FACTOR} on the additive "
        f"kernels and {_INTERACTING_FACTOR} on the others, plus {_DELAY_SLACK} frames."
    )
    return [legend, table(heading, lines)] if lines else []


def _peer_choices(cells: Cells, kernels: list[str]) -> list[str]:
    lines = [
        [LABELS[row], *(cells[row].get(kernel, {}).get("variant", "") for kernel in kernels)]
        for row in PEERS
        if row in cells
    ]
    heading = ["Peer", *(f"`{kernel}`" for kernel in kernels)]
    return ["Each peer's best input and setting on the tuning data.", table(heading, lines)] if lines else []


def _peer_variants(cells: Cells, kernels: list[str]) -> list[str]:
    lines = []
    for row in PEERS:
        screened = {kernel: cell["screened"] for kernel, cell in cells.get(row, {}).items()}
        for variant in next(iter(screened.values()), {}):
            delays = [delay_text(screened[name][variant]) if name in screened else "" for name in kernels]
            lines.append([LABELS[row], variant, *delays])
    heading = ["Peer", "Variant", *(f"`{kernel}`" for kernel in kernels)]
    return ["Mean delay of every variant on the tuning data.", table(heading, lines)] if lines else []


def _score_errors(store: Store) -> list[str]:
    cells = {row: {"paper": cell} for row in LABELS if (cell := store.load(row, "score_error"))}
    lines = [
        [_label(row, cells), f"{cell['pairs']:,}", f"{cell['pre']:.2%}", f"{cell['post']:.2%}"]
        for row in cells
        for cell in cells[row].values()
    ]
    heading = ["Model", "Training pairs", "Before the change", "After"]
    return ["RelError of the score on `paper`, on fresh test data.", table(heading, lines)] if lines else []


def _label(row: str, cells: Cells) -> str:
    if row != "paper_preset":
        return LABELS[row]
    used = [cell["settings"] for cell in cells[row].values()]
    schedules = {f"{one['trainer']['max_epochs']} epochs at {one['optimizer']['lr']:g}" for one in used}
    return f"{LABELS[row]}, {' or '.join(sorted(schedules))}"


def _sizes(by_kernel: dict[str, Cell]) -> str:
    frames, runs = (sorted({cell[name] for cell in by_kernel.values()}) for name in ("frames", "runs"))
    return f"{frames[0]:,}; {runs[0]}" + (f" to {runs[-1]}" if len(runs) > 1 else "")


def _run_length(cell: Cell) -> str:
    return with_error(cell["run_length"], 0) if cell["false_alarms"] else f"> {cell['frames']:,}"


def _clearly_quicker(cell: Cell, other: Cell) -> bool:
    (mean, error), (other_mean, other_error) = cell["delay"], other["delay"]
    return other_mean - mean > 2 * math.hypot(error, other_error)


def _verdict(cell: Cell, kernel: str) -> str:
    if "limit_delay" not in cell:
        return ""
    factor = _ADDITIVE_FACTOR if kernel in ADDITIVE else _INTERACTING_FACTOR
    allowed = factor * cell["limit_delay"][0] + _DELAY_SLACK
    return f"{allowed:.1f}, {'met' if cell['delay'][0] <= allowed else '**missed**'}"
