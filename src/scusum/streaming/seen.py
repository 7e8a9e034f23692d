"""Which rows of a stream were taken before, so that a row that is sent again counts once."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from scusum.data.trajectory import Array
from scusum.io.timeline import RECENT_STEPS

# Consecutive rows: the number and fingerprint of the first, and their earliest and latest stamps.
_BLOCK = np.dtype([("row", "i8"), ("print", "i8"), ("low", "f8"), ("high", "f8")])
_FILTER_ROWS, _FILTER_BYTES = 4096, 1024  # of each of two Bloom filters, with one bit for a row
_NO_SPAN = (np.inf, -np.inf)


class SeenRows:
    """A row is known by its time stamp and its values. Memory is bounded.

    So rows that share a stamp, a clock that is set back and earlier dates all count as new. The latest rows are
    remembered one by one. Older ones are kept as blocks that grow with their age, each with its span of time and
    its first row. Rows inside such a block are new if they fail to match the blocks' first rows, or a Bloom filter
    of the last few thousand rows. With nothing to go by, they are new in the middle of a pipe, and else seen.

    Args:
        recent: how many rows are remembered one by one. About as many blocks hold the rest, at 32 bytes each.
        gap: a step in time of more than this many usual ones is a gap.

    Examples:
        >>> seen = SeenRows()
        >>> seen.take(np.array([1, 2]), np.array([[5.0], [6.0]]))[0].tolist()
        [True, True]
        >>> seen.take(np.array([2, 2, 3]), np.array([[6.0], [7.0], [6.0]]))[0].tolist()
        [False, True, True]
    """

    def __init__(self, recent: int = 64, gap: float = 5.0) -> None:
        self._recent, self._gap = recent, gap
        self._blocks, self._rows = np.zeros(0, _BLOCK), 0
        self._filters = np.zeros((2, _FILTER_BYTES), np.uint8)  # they take turns
        self._previous = np.nan  # the stamp of the last row that was offered, new or not
        self._caught_up = True  # whether that row is the last one taken
        self._confirmed = _NO_SPAN  # the stamps of the blocks that the replay under way has just matched
        self._copies = 0  # of the last row taken, in that replay
        self._by_time: list[float] = []  # the first and last stamps of rows that are known by time alone

    def take(
        self, time: Array | None, frames: Array, breaks: Array | None = None, continues: bool = False
    ) -> tuple[Array, Array]:
        """Tell which of the next rows are new, and remember those.

        Args:
            time: (n,) dates or numbers. A row without a stamp goes with the row before. None makes all new.
            frames: (n, d) values, in the same order of channels in every call.
            breaks: (n,) true after each gap in time that a reader found among these rows.
            continues: whether these rows follow those of the last call in one file or pipe. Then a row that
                equals the row before it is new, as it is within one call.

        Returns:
            (n,) true for the new rows, and (n,) `breaks`, in which a new row at the start or after repeated ones
                is judged against the last row taken.
        """
        new = np.ones(len(frames), bool)
        breaks = np.zeros(len(frames), bool) if breaks is None else breaks.copy()
        ticks = None if time is None else _ticks(time, self._previous if continues else np.nan)
        if ticks is None:
            return new, breaks
        prints, resumes = _fingerprints(ticks, frames), not (continues and self._caught_up)
        # A step back may lead to rows of this very call.
        back = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
        if len(back) and len(np.unique(prints)) == len(prints):
            back = back[:0]
        for start, stop in pairwise([0, *back.tolist(), len(ticks)]):
            part = slice(start, stop)
            if ticks[part].min() <= self._blocks["high"].max(initial=-np.inf):
                new[part] = self._judge(ticks[part], prints[part], continues or start > 0)
            else:
                self._catch_up(ticks[stop - 1])
            if self._by_time:
                new[part] &= (ticks[part] < self._by_time[0]) | (ticks[part] > self._by_time[1])
            if len(rows := start + np.flatnonzero(new[part])):
                if len(self._blocks) and (not new[rows[0] - 1] if rows[0] else resumes):
                    breaks[rows[0]] = not self._follows(self._blocks["high"][-1], ticks[rows[0]])
                self._remember(ticks[rows], prints[rows])
        return new, breaks

    def add(self, time: Array, frames: Array) -> None:
        """Remember rows that are known to be new."""
        if (ticks := _ticks(time, self._previous)) is not None:
            self._remember(ticks, _fingerprints(ticks, frames))
            self._catch_up(ticks[-1])

    def forget_values(self) -> None:
        """Know the rows so far by their time alone, as later ones will come with other channels."""
        if len(self._blocks):
            self._by_time = [float(self._blocks["low"].min()), float(self._blocks["high"][-1])]

    def _judge(self, ticks: Array, prints: Array, continues: bool) -> Array:
        """(n,) whether each row is new. Rows that are neither known nor inside a block are."""
        blocks = self._blocks
        merged = blocks[np.diff(blocks["row"], append=self._rows) > 1]
        begun = np.searchsorted(np.sort(merged["low"]), ticks, side="right")
        inside = begun > np.searchsorted(np.sort(merged["high"]), ticks)
        known, new = np.isin(prints, blocks["print"]), np.ones(len(ticks), bool)
        edges = known[1:] | known[:-1] | (inside[1:] != inside[:-1]) | (inside[1:] & (ticks[1:] < ticks[:-1]))
        for start, stop in pairwise([0, *(np.flatnonzero(edges) + 1).tolist(), len(ticks)]):
            if known[start]:
                seen = self._is_repeated(ticks[start], prints[start], continues or start > 0)
            else:
                following = prints[stop] if stop < len(ticks) and known[stop] else None
                seen = inside[start] and self._is_replay(
                    ticks[start:stop], prints[start:stop], following, continues
                )
                self._caught_up = False
            new[start:stop], self._previous = not seen, ticks[stop - 1]
            if not seen:
                self._catch_up(ticks[stop - 1])
        return new

    def _is_repeated(self, tick: float, fingerprint: int, continues: bool) -> bool:
        """For a row that equals a remembered one."""
        if continues and self._caught_up and tick == self._previous:
            return False
        if tick < self._previous:
            self._confirmed, self._copies = _NO_SPAN, 0
        same = self._blocks[self._blocks["print"] == fingerprint]
        self._confirmed = (same["low"].min(), max(same["high"].max(), self._confirmed[1]))
        self._caught_up = False
        if fingerprint == self._blocks["print"][-1]:
            self._copies += 1
            if self._copies >= len(same):
                self._catch_up(tick)
        return True

    def _is_replay(self, ticks: Array, prints: Array, following: int | None, continues: bool) -> bool:
        """For rows inside blocks, and the known row that follows them, if one does."""
        low, first, last = self._blocks["low"], ticks[0], ticks[-1]
        if self._confirmed[0] <= first and last <= self._confirmed[1]:
            return True
        if self._caught_up and self._follows(self._previous, first):
            return False
        if following is not None:
            return bool(first >= low[max(int((self._blocks["print"] == following).argmax()) - 1, 0)])
        if self._follows(self._blocks["high"][-1], first):
            return False
        if self._lacks_any(ticks, prints):
            return False
        if continues and self._caught_up and len(ticks) < self._recent:  # a replay would come in bulk
            return False
        begun = low > self._previous if self._follows(self._previous, first) else low >= first
        return not (begun & (low <= last)).any()  # a replay would have matched the first row of that block

    def _lacks_any(self, ticks: Array, prints: Array) -> bool:
        """Whether the filters reach back to one of these rows, and show that it was not taken."""
        older = self._blocks["row"] < (self._rows // _FILTER_ROWS - 1) * _FILTER_ROWS
        places, bits = _bits(prints[ticks > self._blocks["high"][older].max(initial=-np.inf)])
        return not (np.bitwise_or(*self._filters)[places] & bits).all()

    def _catch_up(self, tick: float) -> None:
        self._previous, self._caught_up, self._confirmed, self._copies = tick, True, _NO_SPAN, 0

    def _follows(self, earlier: float, later: float) -> bool:
        """Whether there is neither a step back nor a gap between two stamps."""
        steps = np.diff(self._blocks["high"][-self._recent :])
        steps = np.sort(steps[steps > 0][-RECENT_STEPS:])
        return bool(0 <= later - earlier <= (self._gap * steps[len(steps) // 2] if len(steps) else np.inf))

    def _remember(self, ticks: Array, prints: Array) -> None:
        blocks = np.empty(len(self._blocks) + len(ticks), _BLOCK)
        blocks[: len(self._blocks)], added = self._blocks, blocks[len(self._blocks) :]
        added["row"], added["print"] = np.arange(self._rows, self._rows + len(ticks)), prints
        added["low"] = added["high"] = ticks
        turns = added["row"] // _FILTER_ROWS
        latest = (self._rows + len(ticks)) // _FILTER_ROWS
        for turn in range(max(self._rows // _FILTER_ROWS, latest - 1), latest + 1):
            if turn > self._rows // _FILTER_ROWS:
                self._filters[turn % 2] = 0
            np.bitwise_or.at(self._filters[turn % 2], *_bits(prints[turns == turn]))
        self._blocks, self._rows = blocks, self._rows + len(ticks)
        if len(blocks) > 2.5 * self._recent:
            self._merge()

    def _merge(self) -> None:
        """Join older blocks of like age, except across the largest jumps in time."""
        blocks, recent = self._blocks, self._recent
        low, high, age = blocks["low"], blocks["high"], self._rows - blocks["row"]
        bands = (np.log(age / recent) * (0.75 * recent / np.log(self._rows / recent))).astype(np.int64)
        # Equal rows under the last stamp can only be told apart by counting them.
        starts = (age <= recent) | ((low == low[-1]) & (age <= 16 * recent))
        starts[1:] |= bands[1:] != bands[:-1]
        starts[:2] = True  # recordings that differ may well begin with the same row
        jumps = np.abs(low[1:] - high[:-1])
        starts[1:] |= jumps > np.partition(jumps, -1 - recent // 4)[-1 - recent // 4]
        places = np.flatnonzero(starts)
        self._blocks = merged = blocks[places]
        merged["low"], merged["high"] = np.minimum.reduceat(low, places), np.maximum.reduceat(high, places)

    def state_dict(self, arrays: bool = False) -> dict[str, Any]:
        """What was taken, as plain values that are fit for strict JSON, or more quickly with `arrays`."""
        parts = {name: self._blocks[name] for name in _BLOCK.names or ()} | {
            "filters": self._filters.view("<u4")
        }
        plain = {name: part.copy() if arrays else part.tolist() for name, part in parts.items()}
        return {"rows": self._rows, "by_time": self._by_time} | plain

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Carry on from a `state_dict`."""
        blocks = np.empty(len(state["row"]), _BLOCK)
        for name in _BLOCK.names or ():
            blocks[name] = state[name]
        self._blocks, self._rows, self._by_time = blocks, int(state["rows"]), list(state["by_time"])
        self._filters[:] = 255  # full ones, which rule out no row, if the state has none
        if "filters" in state:
            self._filters.view("<u4")[:] = state["filters"]
        self._catch_up(blocks["high"][-1] if len(blocks) else np.nan)


def _bits(prints: Array) -> tuple[Array, Array]:
    """Each fingerprint's byte in a filter, and its bit there."""
    return (prints >> 3) % _FILTER_BYTES, (1 << (prints & 7)).astype(np.uint8)


def _ticks(time: Array, before: float) -> Array | None:
    """(n,) stamps as numbers. A missing one is that of the row before, or else the first. None if there is none."""
    if time.dtype.kind == "M":
        ticks = np.where(np.isnat(time), np.nan, time.astype("datetime64[us]").view(np.int64))
    else:
        ticks = time.astype(np.float64)
    if not (stamped := np.isfinite(ticks)).all():
        first = ticks[stamped.argmax()] if np.isnan(before) else before
        ticks = np.append(first, ticks[stamped])[np.cumsum(stamped)]
    return ticks if len(ticks) and np.isfinite(ticks[0]) else None


def _fingerprints(ticks: Array, frames: Array) -> Array:
    """(n,) a hash of each row's stamp and values, of 53 bits so that any JSON keeps it."""
    values = np.column_stack([ticks, frames]) + 0.0  # -0.0 becomes 0.0
    values[np.isnan(values)] = np.nan  # and there is one kind of NaN
    bits = values.view(np.uint64) + np.arange(values.shape[1], dtype=np.uint64) * np.uint64(
        0x9E3779B97F4A7C15
    )
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of the SplitMix64 generator
        bits ^= bits >> np.uint64(31)
        bits *= np.uint64(multiplier)
    return (bits.sum(axis=1) >> np.uint64(11)).astype(np.int64)
