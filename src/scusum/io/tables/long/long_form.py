"""Recognising a long table, in which each row is one tag's value at one time."""

from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import Decision, Record, quoted
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.cells import Blocks, Cells, as_text
from scusum.io.tables.column_names import TIMELY, Hint, placeholder, suggests, words
from scusum.io.tables.columns.roles import Roles
from scusum.io.tables.columns.sample import MOSTLY, Sample, share
from scusum.io.tables.columns.times import TimeColumns

_FEW_ROWS = 20  # the start of a pipe: so few show no structure, and the names have to do
_HEAD_ROWS = 1000
_MAX_COLUMNS = 12  # that are tried in combinations
_ROWS_OF_EACH = 50  # of each further tag, that join the sample
_MAX_SAMPLE = 50_000
_SHARED_STAMPS = 0.3  # the share of rows whose stamp is another tag's too
_CLASHES = 0.1  # the share of rows that may repeat both the stamp and the tag of another
_IN_TURN = 0.9  # the share of rows whose tag is not that of the row before


@dataclass(frozen=True)
class LongForm:
    """The places of a long table's columns.

    Attributes:
        tags: those that together name a row's channel.
        values: usually one. With more, each tag has a channel for each.
        spare: those that stand in where the one column of values is empty, as databases keep one for each type.
        time: the time.
    """

    tags: list[int]
    values: list[int]
    spare: list[int]
    time: TimeColumns

    def explain(self, names: list[str], record: Record, given: bool) -> None:
        """Record the role of each column. `given` says that the user has set `pivot`."""
        reason = "as set" if given else "its tags share stamps, take turns or are named like tags"
        record.layout["layout"] = Decision("long: a channel for each tag", reason, "pivot=")
        why = dict.fromkeys(
            self.tags, Decision("tags", "it names each row's channel", "pivot= names another")
        )
        why |= dict.fromkeys(
            self.values + self.spare, Decision("values", "it holds their values", "columns=")
        )
        other = Decision("left out", "it is neither tag nor value", "pivot=false")
        record.columns |= {
            placeholder(name, place): why.get(place, other) for place, name in enumerate(names)
        }

    def with_values_gathered(self, cells: Cells) -> Cells:
        """A block whose column of values has taken those of the spare ones."""
        if not self.spare:
            return cells
        columns = [as_text(cells.column(place)) for place in (*self.values, *self.spare)]
        values = pl.select(pl.coalesce([column.set(_is_empty(column), None) for column in columns]))
        return cells.with_column(self.values[0], values.to_series())


def long_form(
    cells: Cells, roles: Roles, blocks: Blocks | None, request: Request, source: str
) -> LongForm | None:
    """How a table is long, or None if it is not.

    Args:
        cells: the sound rows of its first block.
        roles: its columns as they would be if it were wide, with nothing chosen.
        blocks: the table from its start, or None for a pipe.
        request: the settings.
        source: its name, for messages.
    """
    if request.options.pivot is False:
        return None
    names = Columns(cells.names, source)
    tags = [names.require(name, "pivot") for name in request.pivot_columns]
    found = [names.find(name) for name in (*listed(request.options.columns), *request.wanted_names)]
    asked = [place for place in found if place is not None and place not in tags]
    time = roles.time or _repeating_time(Sample(cells, request.options), roles)
    numeric = [place for place in roles.channels if place not in (*tags, *time.places, *roles.unproven)]
    text = [place for place in (*roles.text, *roles.unproven) if place not in tags]
    if tags:
        values, spare = (asked, []) if asked else _value_columns(cells, numeric, text)
        if not time or not values or {roles.group, roles.label, *time.places} & set(tags):
            raise InputError(
                f"{source}: pivot= needs a time, a column of tags and a column of values, one role each, among "
                f"{quoted(cells.names, 20)}; name the time with time="
            )
        return LongForm(tags, values, spare, time)
    if asked or not time:
        return None
    numbered = [p for p in (*numeric, *roles.counters) if suggests(cells.names[p], Hint.TAG)]
    numbered += [p for p in numeric if words(cells.names[p]) == "id"]
    values, spare = _value_columns(cells, [place for place in numeric if place not in numbered], text)
    candidates = [
        p for p in (*text, *numbered) if p not in (*values, *spare) and _may_be_tags(cells, p, request)
    ]
    if len(values) != 1 or not candidates:
        return None
    others = [
        p
        for p in numeric
        if p not in (*values, *spare, *numbered) and not suggests(cells.names[p], Hint.REMARK, *TIMELY)
    ]
    tags = _tags_by_wanted(cells, candidates, request)
    if not tags and (not others or any(_describe_tags(cells, others, place) for place in candidates)):
        tags = _Evidence(cells, blocks, candidates, time, roles.group, request).tags(values[0])
    return LongForm(tags, values, spare, time) if tags else None


def awaits_tags(cells: Cells, request: Request) -> bool:
    """Whether a pipe's first rows name none of the wanted channels yet, either as a column or as a tag."""
    wanted = set(map(folded, request.wanted_names))
    if (
        not wanted
        or not cells.named
        or len(cells) >= _FEW_ROWS
        or not wanted.isdisjoint(map(folded, cells.names))
    ):
        return False
    return not _tags_by_wanted(cells, list(range(min(len(cells.names), _MAX_COLUMNS))), request)


def _tags_by_wanted(cells: Cells, candidates: list[int], request: Request) -> list[int]:
    """The columns whose cells, alone or joined, spell a channel that the detector needs."""
    wanted = set(map(folded, request.wanted_names))
    table = _texts(cells, sorted(candidates)[:_MAX_COLUMNS]).unique() if wanted else pl.DataFrame()
    for names in chain.from_iterable(combinations(table.columns, count) for count in (1, 2, 3)):
        if any(folded(" ".join(row)) in wanted for row in table.select(names).unique().iter_rows()):
            return list(map(int, names))
    return []


def _repeating_time(sample: Sample, roles: Roles) -> TimeColumns:
    """A column such as "t" or "step", which in a long table stands still too often to have been taken."""
    for place in roles.channels:
        name = sample.cells.names[place]
        is_named = suggests(name, Hint.SHORT_TIME) or words(name) in ("step", "frame", "sample")
        if is_named and share(np.diff(sample.values(place)) >= 0) >= MOSTLY:
            return TimeColumns([place])
    return TimeColumns()


def _value_columns(cells: Cells, numeric: list[int], text: list[int]) -> tuple[list[int], list[int]]:
    """`LongForm.values` and `LongForm.spare`."""

    def named(places: list[int]) -> list[int]:
        return [place for place in places if suggests(cells.names[place], Hint.VALUE)]

    measured = [place for place in numeric if not suggests(cells.names[place], Hint.REMARK, *TIMELY)]
    # Where most tags are switches or states, the values are mostly text. An empty column comes last in `text`.
    values = named(measured) or measured or named(text)[:1] or numeric
    typed = [*values, *(place for place in named(text) if place not in values)]
    if len(typed) > 1 and np.sum([~_is_empty(cells.column(place)) for place in typed], axis=0).max() == 1:
        return typed[:1], typed[1:]
    return values, []


def _is_empty(column: pl.Series) -> pl.Series:
    return (
        as_text(column).fill_null("").str.strip_chars().str.to_lowercase().is_in(["", "null", "nan", "\\n"])
    )


def _may_be_tags(cells: Cells, place: int, request: Request) -> bool:
    name = cells.names[place]
    if folded(name) in map(folded, map(str, request.categories)):
        return False
    return suggests(name, Hint.TAG) or not suggests(name, Hint.REMARK) or "id" in name.lower()


def _describe_tags(cells: Cells, others: list[int], tag: int) -> bool:
    """Whether these columns, like a sensor's limits or its place, are the same on all of a tag's rows."""
    table = _texts(cells, [tag, *others])
    return len(cells) >= _FEW_ROWS and table.n_unique() == table.to_series().n_unique() <= len(cells) // 2


def _texts(cells: Cells, places: list[int]) -> pl.DataFrame:
    return pl.DataFrame({str(p): as_text(cells.column(p)).fill_null("").str.strip_chars() for p in places})


class _Evidence:
    """A table's first rows, and the first few of each tag that shows up later."""

    def __init__(
        self,
        first: Cells,
        blocks: Blocks | None,
        candidates: list[int],
        time: TimeColumns,
        group: int | None,
        request: Request,
    ) -> None:
        self._candidates, self._is_pipe, self._wanted = candidates, blocks is None, request.wanted_names
        parts, seen = list[Cells](), np.zeros(0, np.uint64)
        for cells in blocks() if blocks else [first]:
            if len(cells := cells.sound()):
                keys = _texts(cells, candidates).hash_rows().alias("key").to_frame()
                early = keys.select(pl.int_range(pl.len()).over("key") < _ROWS_OF_EACH).to_series().to_numpy()
                head = np.arange(len(cells)) < (0 if parts else _HEAD_ROWS)
                parts.append(cells.where_true(head | (early & ~np.isin(keys["key"], seen, kind="sort"))))
                seen = np.union1d(seen, keys["key"].unique())
            if sum(map(len, parts)) > _MAX_SAMPLE:
                break
        self._sample = sample = parts[0].followed_by(parts[1:])
        seconds = Sample(sample, request.options).seconds(time)
        self._table = _texts(sample, candidates).with_columns(
            time=pl.Series(np.arange(len(sample)) if np.isnan(seconds).all() else seconds),
            group=pl.lit("") if group is None else as_text(sample.column(group)),
        )

    def tags(self, value: int) -> list[int]:
        """The columns that name the channels; none if the table is not long."""
        names, wanted = self._sample.names, set(map(folded, self._wanted))
        says_value = suggests(names[value], Hint.VALUE)
        ranked = sorted(
            self._candidates, key=lambda p: (not suggests(names[p], Hint.TAG), self._clashes([p]))
        )
        for place in ranked:
            tags, column = self._completed(place), self._table[str(place)]
            says_tag = suggests(names[place], Hint.TAG)
            if wanted & set(map(folded, column.unique())):
                return tags
            if column.n_unique() == 1:
                continue
            in_time = self._table.sort("group", "time", maintain_order=True)[str(place)]
            recurs = len(in_time.rle()) > column.n_unique() + 1
            in_turn = len(column.head(_HEAD_ROWS).rle()) >= _IN_TURN * min(len(column), _HEAD_ROWS)
            in_turn = in_turn and says_value and len(column) >= max(_FEW_ROWS, 3 * column.n_unique())
            shared = (
                self._clashes([]) - self._clashes(tags) >= _SHARED_STAMPS and self._clashes(tags) <= _CLASHES
            )
            if (says_tag and recurs) or in_turn or (shared and (recurs or says_tag)):
                return tags
        # A pipe's second tag may be yet to come.
        unseen = self._is_pipe and (
            len(self._table) < _FEW_ROWS or self._table[str(ranked[0])].n_unique() <= 2
        )
        if unseen and (says_value or wanted) and suggests(names[ranked[0]], Hint.TAG):
            return ranked[:1]
        return []

    def _completed(self, place: int) -> list[int]:
        """With the columns that are needed to tell rows of one stamp apart, such as the host of a metric."""
        tags = [place]
        while self._clashes(tags) > _CLASHES:
            more = min(([*tags, other] for other in self._candidates), key=self._clashes)
            if self._clashes(tags) - self._clashes(more) <= _CLASHES:
                break
            tags = more
        return sorted(tags)

    def _clashes(self, tags: list[int]) -> float:
        return 1 - self._table.n_unique(["group", "time", *map(str, set(tags))]) / len(self._table)


def wide_request(request: Request, cells: Cells, roles: Roles, form: LongForm) -> Request:
    """The settings as they apply to the pivoted table, which has other columns in other places."""
    own = set(map(folded, cells.names))

    def tags_in(setting: object) -> list[str] | None:
        return [name for name in listed(setting) if folded(name) not in own] or None

    options = replace(
        request.options,
        time=False,
        columns=tags_in(request.options.columns),
        ignore=tags_in(request.options.ignore),
        group=None if roles.group is None else cells.names[roles.group],
        label=request.options.label if roles.label is None else cells.names[roles.label],
    )
    return replace(request, options=options)
