"""Turning a long table into a wide one, in flat memory whatever the order of its rows."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import Notes, quoted
from scusum.data.trajectory import Array
from scusum.errors import InputError
from scusum.io.limits import check_width
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import BLOCK_CELLS, EMPTY, Blocks, Cells, as_text
from scusum.io.tables.columns.labels import Register
from scusum.io.tables.columns.layouts import Layout
from scusum.io.tables.columns.numbers import NumberReader
from scusum.io.tables.columns.roles import Roles
from scusum.io.tables.columns.sample import PATTERN_STEPS
from scusum.io.tables.columns.times import TimeColumns, TimeReader
from scusum.io.tables.long.long_form import LongForm, wide_request
from scusum.io.tables.long.rounds import GROUP, TAG, TIME, Reports, Rounds
from scusum.io.tables.spool import Spool

PIECE_ROWS = 4000  # memory holds about one such piece for each tag while they are merged
MERGED_ROWS = 100_000
_ROUNDS_TO_LEARN = 3  # of a pipe, before its tags count as known
_PATIENT_ROWS = 1000
_MIN_REPORTS, _MANY_REPORTS = 3, 20  # beside a tag with many, one with fewer is a marker or a misspelling
_MAY_BE_NUMBER = r"(?i)^\s*(?:[-+−$€£¥]?[.,]?[0-9]|true|false)"


class Pivot(Layout):
    """A file's rows are sorted by time through a spool. A pipe's are passed on once its tags take turns.

    Args:
        first: the table's first block.
        form: its columns.
        roles: where its group and label stand.
        blocks: the table from its start, or None for a pipe.
        request: the settings.
        bad_rows: takes the rows that cannot be read, which belong to no frame.
        notes: the table's notes.
    """

    def __init__(
        self,
        first: Cells,
        form: LongForm,
        roles: Roles,
        blocks: Blocks | None,
        request: Request,
        bad_rows: BadRows,
        notes: Notes,
    ) -> None:
        super().__init__(wide_request(request, first, roles, form), self._merged_frames)
        self._form, self._group, self._bad_rows, self._notes = form, roles.group, bad_rows, notes
        self._is_pipe = blocks is None
        self._carried = [*form.time.places, *(p for p in (roles.group, roles.label) if p is not None)]
        self._suffixes = [f" {first.names[p]}" if len(form.values) > 1 else "" for p in form.values]
        self._time = TimeReader(form.time, request.options, NumberReader(request, notes), notes, blocks)
        self._tags, self._groups, self._numeric = Register(), Register(), Counter[int]()
        self._spool, self._piece_starts = Spool[Reports](notes.source), list[float]()
        self._latest, self._in_order, self._direction = -math.inf, True, 0
        self._last_tag, self._turns, self._rows = -1.0, 0, 0
        self._kept: list[int] = []
        self._live: Rounds | None = None
        used = {*form.tags, *form.values, *form.spare, *self._carried}
        unused = [first.names[place] for place in roles.channels if place not in used]
        if record := notes.record:
            form.explain(first.names, record, bool(request.pivot_columns))
        if unused or not request.pivot_columns:
            notes.once(
                "pivot",
                f"is read as a long table, with a channel for each {quoted([first.names[p] for p in form.tags])} and "
                f"the values in {quoted([first.names[p] for p in form.values])}"
                + (f", not {quoted(unused)}" if unused else "")
                + "; pivot=false reads it as it stands, and group= makes each a stream of its own",
            )

    def feed(self, cells: Cells) -> Iterator[Cells]:
        if not (reports := self._reports(cells)):
            return
        if self._live:
            yield from self._frames(self._live, reports.in_order())
            return
        self._hold(reports)
        if self._is_pipe and self._is_under_way():
            self._choose_tags()
            self._live, self.blocks = Rounds(len(self._kept)), None
            yield from self._frames(self._live, Reports.joined(list(self._merged())))
        elif self._is_pipe and self._rows >= _PATIENT_ROWS:
            self._notes.once(
                "waiting",
                "its tags do not take turns, so no frame is whole until the input ends; if it is live, "
                "send the rows in the order of time, or set pivot=false",
            )

    def finish(self, complete: bool) -> Iterator[Cells]:
        if self._live:
            yield from self._frames(self._live, None, final=True)
        elif len(self._spool) and (complete or self._in_order):
            self._choose_tags()
            yield from self._merged_frames()

    def _reports(self, cells: Cells) -> Reports | None:
        cells = cells.where_true(~cells.blank)
        faults, form = dict(cells.faults), self._form
        time = self._time.read(cells, faults) if len(cells) else None
        lost = self._bad_rows.report(cells, faults)
        if time is None:
            return None
        names = pl.select(
            pl.concat_str([as_text(cells.column(p)) for p in form.tags], separator=" ")
        ).to_series()
        placed = np.isfinite(time) & (names.fill_null("").str.strip_chars() != "").to_numpy()
        if (~placed & ~lost).any():
            where = cells.where(int((~placed & ~lost).argmax()))
            self._notes.once("unplaced", f"left out the rows without a time or a tag, first at {where}")
        rows = np.flatnonzero(placed & ~lost)
        if not len(rows):
            return None
        not_ascii = (
            names.str.len_bytes() != names.str.len_chars()
        ).any()  # one letter may have two spellings
        keys = np.zeros((len(rows), 4))
        keys[:, TIME] = time[rows].astype(np.int64) if time.dtype.kind == "M" else time[rows]
        keys[:, TAG] = self._tags.numbers(
            names.gather(rows).str.normalize("NFC") if not_ascii else names.gather(rows)
        )
        check_width(len(self._tags.names), self._notes.source)
        if self._group is not None:
            keys[:, GROUP] = self._groups.numbers(cells.column(self._group).gather(rows))
        places = [*form.values, *self._carried]
        cells = form.with_values_gathered(cells)
        cells = cells.rearranged([cells.names[place] for place in places], places, rows[:, None], rows)
        return Reports(replace(cells, faults={}), keys)

    def _hold(self, reports: Reports) -> None:
        time, tags = reports.keys[:, TIME], reports.keys[:, TAG]
        self._in_order &= bool((np.diff(time, prepend=self._latest) >= 0).all())
        self._direction += np.sign(np.diff(time, prepend=self._latest if self._rows else time[0])).sum()
        self._turns += int(np.count_nonzero(np.diff(tags, prepend=self._last_tag)))
        self._latest, self._last_tag, self._rows = time[-1], tags[-1], self._rows + len(reports)
        for place in range(len(self._form.values)):
            numeric = as_text(reports.cells.column(place)).str.contains(_MAY_BE_NUMBER).fill_null(False)
            self._numeric.update(dict(enumerate(np.bincount(tags[numeric.to_numpy()].astype(int)).tolist())))
        order = np.argsort(time, kind="stable")
        for start in range(0, len(order), PIECE_ROWS):
            self._spool.append(reports.take(order[start : start + PIECE_ROWS]))
            self._piece_starts.append(time[order[start]])

    def _is_under_way(self) -> bool:
        """Whether a pipe's rows come in the order of time, and not tag after tag."""
        wanted, seen = set(map(folded, self.request.wanted_names)), self._tags.names
        if self._direction < -PATTERN_STEPS:  # the newest row comes first
            return False
        if not wanted:
            return self._turns > _ROUNDS_TO_LEARN * len(seen)
        at_once = len(seen) == self._rows and wanted <= self._channel_names(seen)
        return (
            self._turns > len(seen) or at_once or (len(wanted) == 1 and wanted <= self._channel_names(seen))
        )

    def _channel_names(self, tags: list[str]) -> set[str]:
        return {folded(tag + suffix) for tag in tags for suffix in self._suffixes}

    def _choose_tags(self) -> None:
        """Settle the channels. A tag that will be left out must not cut the others' frames."""
        request, options = self.request, self.request.options
        asked = listed(options.columns) or request.wanted_names
        special = [*map(str, request.categories), *request.context, *listed(options.label)]
        if self._is_pipe:  # a slow tag may be yet to come
            seen = self._channel_names(self._tags.names)
            late = [name for name in (*asked, *special) if folded(name) not in seen and name != options.label]
            if late:
                self._notes.once(
                    "absent", f"has had no value of {quoted(late)} yet, which is missing until it has"
                )
            for name in late:
                suffix = next((suffix for suffix in self._suffixes if name.endswith(suffix)), "")
                self._tags.numbers(pl.Series([name.removesuffix(suffix)]))
        named, ignored = set(map(folded, [*asked, *special])), set(map(folded, listed(options.ignore)))
        texts, rare, unused = list[str](), list[str](), list[str]()
        least = _MIN_REPORTS if max(self._numeric.values(), default=0) >= _MANY_REPORTS else 1
        for number, tag in enumerate(self._tags.names):
            own = self._channel_names([tag])
            if own & named or (not asked and self._numeric[number] >= least and not own <= ignored):
                self._kept.append(number)
            elif not own <= ignored and not options.columns:
                (unused if asked else rare if self._numeric[number] else texts).append(tag)
        if absent := ignored - self._channel_names(self._tags.names) if request.alone else set():
            raise InputError(f"{self._notes.source}: ignore= names {quoted(sorted(absent))}, which is no tag")
        if not self._kept:
            raise InputError(
                f"{self._notes.source}: has none of the channels that are needed, or none with numbers; "
                f"its tags are {quoted(self._tags.names, 20)}"
            )
        kept = self._channel_names([self._tags.names[number] for number in self._kept])
        ignore = [name for name in listed(options.ignore) if folded(name) in kept] or None
        self.request = replace(request, options=replace(options, ignore=ignore))
        self._known = len(self._tags.names)
        start, time = len(self._kept) * len(self._suffixes), self._form.time
        places = list(range(start, start + len(time.places)))
        self.time = TimeColumns(
            places[: len(time.whole)], dict(zip(time.parts, places[len(time.whole) :], strict=True))
        )
        if texts:
            self._notes.once(
                "texts", f"left out the text in {quoted(texts)}; categories= watches text as categories"
            )
        if rare:
            self._notes.once("rare", f"left out {quoted(rare)}, with hardly any values; columns= keeps a tag")
        if unused:
            self._notes.once("unused", f"left out {quoted(unused)}, which the detector does not use")

    def _merged(self) -> Iterator[Reports]:
        """The spool's rows in the order of time. A row is given out once no piece that is left can precede it."""
        order = np.argsort(self._piece_starts, kind="stable").tolist()
        pool, waiting = list[Reports](), 0
        for piece, following in zip(order, [*order[1:], None], strict=True):
            pool.append(self._spool[piece])
            if following is None or sum(map(len, pool)) >= MERGED_ROWS + 2 * waiting:
                reports = Reports.joined(pool).in_order()
                horizon = math.inf if following is None else self._piece_starts[following]
                ready = int(np.searchsorted(reports.keys[:, TIME], horizon))
                pool, waiting = [reports.take(np.arange(ready, len(reports)))], len(reports) - ready
                if ready:
                    yield reports.take(np.arange(ready))

    def _merged_frames(self) -> Iterator[Cells]:
        rounds = Rounds(len(self._kept))
        for reports in self._merged():
            yield from self._frames(rounds, reports)
        if not self.request.growing:  # or else the last round may still gain a report
            yield from self._frames(rounds, None, final=True)

    def _frames(self, rounds: Rounds, reports: Reports | None, final: bool = False) -> Iterator[Cells]:
        if late := self._tags.names[self._known :]:
            self._known += len(late)
            if not self.request.wanted_names:
                self._notes.once(
                    "late", f"left out {quoted(late)}, which came after the first rounds; see columns="
                )
        column_of = np.full(len(self._tags.names), EMPTY)
        column_of[self._kept] = np.arange(len(self._kept))
        if reports and not (used := column_of[reports.keys[:, TAG].astype(int)] != EMPTY).all():
            reports = reports.take(np.flatnonzero(used))
        if found := rounds.feed(reports, final):
            reports, frames = found
            columns = column_of[reports.keys[:, TAG].astype(int)]
            step = max(BLOCK_CELLS // len(self._kept), 1)
            cuts = np.searchsorted(frames, np.arange(step, frames[-1] + 1, step))
            for rows in np.split(np.arange(len(frames)), cuts):
                yield self._wide(reports.cells, rows, frames[rows] - frames[rows[0]], columns[rows])

    def _wide(self, cells: Cells, rows: Array, frames: Array, columns: Array) -> Cells:
        count = len(self._suffixes)
        table = np.full((frames[-1] + 1, len(self._kept)), EMPTY)
        table[frames, columns] = rows
        firsts = rows[np.diff(frames, prepend=-1) != 0]
        names = [self._tags.names[number] + suffix for number in self._kept for suffix in self._suffixes]
        places = [*range(count)] * len(self._kept) + list(range(count, len(cells.names)))
        sources = np.hstack([table.repeat(count, axis=1), firsts[:, None].repeat(len(self._carried), axis=1)])
        return replace(cells.rearranged([*names, *cells.names[count:]], places, sources, firsts), named=True)
