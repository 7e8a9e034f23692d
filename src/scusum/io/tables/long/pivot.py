"""Turning a long table into a wide one, in flat memory whatever the order of its rows."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import Decision, quoted
from scusum.data.trajectory import Array
from scusum.io.limits import check_width
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.tables.bad_rows import BadRows
from scusum.io.tables.cells import BLOCK_CELLS, EMPTY, Cells, Incoming, as_text
from scusum.io.tables.column_names import placeholder
from scusum.io.tables.columns.labels import Register
from scusum.io.tables.columns.roles import IGNORED, NUMBERS, TEXT, UNASKED, UNUSED, Roles
from scusum.io.tables.columns.sample import PATTERN_STEPS
from scusum.io.tables.columns.times import TimeColumns, TimeReader
from scusum.io.tables.long.long_form import LongForm
from scusum.io.tables.long.rounds import GROUP, TAG, TIME, Reports, Rounds
from scusum.io.tables.spool import Spool

PIECE_ROWS = 4000  # memory holds about one such piece for each tag while they are merged
MERGED_ROWS = 100_000
_ROUNDS_TO_LEARN = 3  # of a pipe, before its tags count as known
_PATIENT_ROWS = 1000
_MIN_REPORTS, _MANY_REPORTS = 3, 20  # beside a tag with many, one with fewer is a marker or a misspelling
_MAY_BE_NUMBER = r"(?i)^\s*(?:[-+−$€£¥]?[.,]?[0-9]|true|false)"
_RARE = Decision("left out", "it is rare", "columns= keeps it", "left out {columns}, with hardly any values")


class Pivot:
    """A file's rows are sorted by time through a spool. A pipe's are passed on once its tags take turns.

    The arguments are the table's first rows, its form, where its group and label stand, and the settings.

    Attributes:
        wide_request: after `learn_tags`, the settings as they apply to the blocks of `frames`.
        wide_time: where the time stands in those.
    """

    def __init__(
        self, first: Cells, form: LongForm, roles: Roles, request: Request, bad_rows: BadRows
    ) -> None:
        self._form, self._group, self._request, self._bad_rows = form, roles.group, request, bad_rows
        self._carried = [*form.time.places, *(p for p in (roles.group, roles.label) if p is not None)]
        self._suffixes = [f" {first.names[p]}" if len(form.values) > 1 else "" for p in form.values]
        self._time, self._spool = TimeReader(form.time, request), Spool[Reports](request.notes.source)
        self._tags, self._groups, self._numeric = Register(), Register(), Counter[int]()
        self._notes, self._piece_starts = request.notes, list[float]()
        self._latest, self._in_order, self._direction = -math.inf, True, 0
        self._last_tag, self._turns, self._rows, self._kept = -1.0, 0, 0, list[int]()
        # The wide table has other columns in other places, so only the settings that name tags apply to it.
        options, own = replace(request.options, time=False), set(map(folded, first.names))
        options.columns = [name for name in listed(options.columns) if folded(name) not in own] or None
        options.ignore = [name for name in listed(options.ignore) if folded(name) not in own]
        options.group = None if roles.group is None else first.names[roles.group]
        options.label = options.label if roles.label is None else first.names[roles.label]
        self.wide_request, self.wide_time = replace(request, options=options), TimeColumns()
        self._explain(first.names, roles)

    def _explain(self, names: list[str], roles: Roles) -> None:
        form, request = self._form, self._request
        why = dict.fromkeys(form.tags, Decision("tags", "it names each row's channel", "pivot="))
        why |= dict.fromkeys(form.values + form.spare, Decision("values", "it holds them", "columns="))
        other = Decision("left out", "it is neither tag nor value", "pivot=false")
        request.notes.columns({placeholder(name, p): why.get(p, other) for p, name in enumerate(names)})
        reason = "its tags share stamps, take turns or are named like tags"
        request.decided("layout", "long: a channel for each tag", reason, "pivot")
        unused = [names[place] for place in roles.channels if place not in (*why, *self._carried)]
        if unused or not request.pivot_columns:
            request.notes.once(
                f"is read as a long table, with a channel for each {quoted([names[p] for p in form.tags])} and the "
                f"values in {quoted([names[p] for p in form.values])}{f', not {quoted(unused)}' * bool(unused)}; "
                "pivot=false reads it as it stands, and group= makes each a stream of its own"
            )

    def learn_tags(self, incoming: Incoming) -> Iterator[None]:
        """Hold rows back until the channels are known: to the end, or until a pipe's tags take turns."""
        for cells in incoming:
            if cells is None:
                yield None
            elif reports := self._reports(cells):
                self._hold(reports)
                if self._request.pipe and self._is_under_way():
                    return self._choose_tags(live=True)
                if self._request.pipe and self._rows >= _PATIENT_ROWS:
                    self._notes.once(
                        "its tags do not take turns, so no frame is whole until the input ends; if it is live, "
                        "send the rows in the order of time, or set pivot=false"
                    )
        if self._rows and (self._in_order or not self._bad_rows.error):
            self._choose_tags(live=False)

    def frames(self, incoming: Iterable[Cells | None] = ()) -> Incoming:
        """The wide blocks of the rows that were held back, and then of those that come in."""
        rounds = Rounds(len(self._kept))
        for reports in self._merged() if self._kept else ():
            yield from self._frames(rounds, reports)
        for cells in incoming:
            if cells is None:
                yield None
            elif later := self._reports(cells):
                yield from self._frames(rounds, later.in_order())
        if self._kept and not self._request.growing:  # or else the last round may still gain a report
            yield from self._frames(rounds, None)

    def _reports(self, cells: Cells) -> Reports | None:
        cells, faults, form = cells.where_true(~cells.blank), dict(cells.faults), self._form
        time = self._time.read(cells, faults) if len(cells) else None
        lost = self._bad_rows.report(cells, faults)
        if time is None:
            return None
        tags = pl.concat_str([as_text(cells.column(place)) for place in form.tags], separator=" ")
        names = pl.select(tags).to_series()
        placed = np.isfinite(time) & (names.fill_null("").str.strip_chars() != "").to_numpy()
        if (~placed & ~lost).any():
            where = cells.where(int((~placed & ~lost).argmax()))
            self._notes.once(f"left out the rows without a time or a tag, first at {where}", "unplaced")
        if not len(rows := np.flatnonzero(placed & ~lost)):
            return None
        if (names.str.len_bytes() != names.str.len_chars()).any():  # one letter may have two spellings
            names = names.str.normalize("NFC")
        keys = np.zeros((len(rows), 4))
        keys[:, TIME] = time[rows].astype(np.int64) if time.dtype.kind == "M" else time[rows]
        keys[:, TAG] = self._tags.numbers(names.gather(rows))
        if self._group is not None:
            keys[:, GROUP] = self._groups.numbers(cells.column(self._group).gather(rows))
        check_width(len(self._tags.names), self._request.notes.source)
        cells, places = form.with_values_gathered(cells), [*form.values, *self._carried]
        cells = cells.rearranged([cells.names[place] for place in places], places, rows[:, None], rows)
        return Reports(replace(cells, faults={}), keys)

    def _hold(self, reports: Reports) -> None:
        time, tags = reports.keys[:, TIME], reports.keys[:, TAG]
        self._in_order &= bool((np.diff(time, prepend=self._latest) >= 0).all())
        self._direction += np.sign(np.diff(time, prepend=self._latest if self._rows else time[0])).sum()
        self._turns += int(np.count_nonzero(np.diff(tags, prepend=self._last_tag)))
        self._latest, self._last_tag, self._rows = time[-1], tags[-1], self._rows + len(reports)
        for place in range(len(self._form.values)):
            numeric = reports.cells.text(place).str.contains(_MAY_BE_NUMBER).to_numpy()
            self._numeric.update(dict(enumerate(np.bincount(tags[numeric].astype(int)).tolist())))
        for rows in np.split(np.argsort(time, kind="stable"), range(PIECE_ROWS, len(time), PIECE_ROWS)):
            self._spool.append(reports.take(rows))
            self._piece_starts.append(time[rows[0]])

    def _is_under_way(self) -> bool:
        """Whether a pipe's rows come in the order of time, and not tag after tag or newest first."""
        wanted, seen = set(map(folded, self._request.wanted_names)), self._tags.names
        at_once = wanted and (len(seen) == self._rows or len(wanted) == 1) and wanted <= self._channels(seen)
        in_turn = self._turns > (1 if wanted else _ROUNDS_TO_LEARN) * len(seen)
        return self._direction >= -PATTERN_STEPS and bool(at_once or in_turn)

    def _channels(self, tags: list[str]) -> set[str]:
        return {folded(tag + suffix) for tag in tags for suffix in self._suffixes}

    def _choose_tags(self, live: bool) -> None:
        """Settle the channels. A tag that will be left out must not cut the others' frames."""
        request, options, tags = self.wide_request, self.wide_request.options, self._tags.names
        asked = listed(options.columns) or request.wanted_names
        needed, seen = [*asked, *map(str, request.categories), *request.context], self._channels(tags)
        if request.pipe and (late := [name for name in needed if folded(name) not in seen]):
            self._notes.once(f"has had no value of {quoted(late)} yet, which is missing until it has")
            for name in late:
                suffix = next((suffix for suffix in self._suffixes if name.endswith(suffix)), "")
                self._tags.numbers(pl.Series([name.removesuffix(suffix)]))
        named, ignored = set(map(folded, needed + listed(options.label))), set(map(folded, options.ignore))
        if request.alone and (absent := ignored - seen):
            raise self._notes.error(f"ignore= names {quoted(sorted(absent))}, which is no tag")
        least, why = _MIN_REPORTS if max(self._numeric.values(), default=0) >= _MANY_REPORTS else 1, {}
        for number, tag in enumerate(tags):
            own, count = self._channels([tag]), self._numeric[number]
            guess = NUMBERS if count >= least else _RARE if count else TEXT
            unnamed = UNASKED if options.columns else UNUSED if asked else guess
            why[tag] = NUMBERS if own & named else IGNORED if own <= ignored else unnamed
        self._kept = [number for number, tag in enumerate(tags) if why[tag] is NUMBERS]
        if not self._kept:
            text = "has none of the channels that are needed, or none with numbers"
            raise self._notes.error(f"{text}; its tags are {quoted(tags, 20)}")
        self._notes.columns({tag: own for tag, own in why.items() if own is not NUMBERS}, noun="")
        kept = self._channels([tags[number] for number in self._kept])
        options.ignore = [name for name in options.ignore if folded(name) in kept]
        self.wide_request, self._known = replace(request, blocks=None if live else self.frames), len(tags)
        time, places = self._form.time, itertools.count(len(self._kept) * len(self._suffixes))
        self.wide_time = TimeColumns(
            [next(places) for _ in time.whole], {p: next(places) for p in time.parts}
        )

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

    def _frames(self, rounds: Rounds, reports: Reports | None) -> Iterator[Cells]:
        """The wide blocks that these reports complete. None stands for the table's end."""
        late, self._known, final = self._tags.names[self._known :], len(self._tags.names), reports is None
        if late and not self._request.wanted_names:
            self._notes.once(
                f"left out {quoted(late)}, which came after the first rounds; see columns=", "late"
            )
        column_of = np.full(len(self._tags.names), EMPTY)
        column_of[self._kept] = np.arange(len(self._kept))
        if reports and not (used := column_of[reports.keys[:, TAG].astype(int)] != EMPTY).all():
            reports = reports.take(np.flatnonzero(used))
        if found := rounds.feed(reports, final):
            (reports, frames), step = found, max(BLOCK_CELLS // len(self._kept), 1)
            columns = column_of[reports.keys[:, TAG].astype(int)]
            cuts = np.searchsorted(frames, np.arange(step, frames[-1] + 1, step))
            for rows in np.split(np.arange(len(frames)), cuts):
                yield self._wide(reports.cells, rows, frames[rows] - frames[rows[0]], columns[rows])

    def _wide(self, cells: Cells, rows: Array, frames: Array, columns: Array) -> Cells:
        count, table = len(self._suffixes), np.full((frames[-1] + 1, len(self._kept)), EMPTY)
        table[frames, columns] = rows
        firsts = rows[np.diff(frames, prepend=-1) != 0]
        names = [self._tags.names[number] + suffix for number in self._kept for suffix in self._suffixes]
        places = [*range(count)] * len(self._kept) + list(range(count, len(cells.names)))
        sources = np.hstack([table.repeat(count, axis=1), firsts[:, None].repeat(len(self._carried), axis=1)])
        return replace(cells.rearranged([*names, *cells.names[count:]], places, sources, firsts), named=True)
