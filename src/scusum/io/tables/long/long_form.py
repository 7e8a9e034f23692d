"""Recognising a long table, in which each row is one tag's value at one time."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations

import numpy as np
import polars as pl

from scusum.data.names import folded
from scusum.data.notes import quoted
from scusum.io.options import listed
from scusum.io.request import Request
from scusum.io.selection import Columns
from scusum.io.tables.cells import Cells, joined
from scusum.io.tables.column_names import TIMELY, Hint, suggests, words
from scusum.io.tables.columns.roles import TEXT, Roles
from scusum.io.tables.columns.rules import COUNTER
from scusum.io.tables.columns.sample import MOSTLY, Sample, share
from scusum.io.tables.columns.times import TimeColumns

_STEPS = ("step", "frame", "sample")
_FEW_ROWS = 20  # the start of a pipe: so few show no structure, and the names have to do
_HEAD_ROWS = 1000
_MAX_COLUMNS = 12  # that are searched for a time, and tried in combinations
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

    def with_values_gathered(self, cells: Cells) -> Cells:
        """A block whose column of values has taken those of the spare ones."""
        if not self.spare:
            return cells
        columns = [cells.text(p).set(_is_empty(cells, p), None) for p in (*self.values, *self.spare)]
        return cells.with_column(self.values[0], pl.select(pl.coalesce(columns)).to_series())


def long_form(cells: Cells, roles: Roles, request: Request) -> LongForm | None:
    """How a table is long, or None if it is not, from its first sound rows and their `surveyed_roles`."""
    if request.options.pivot is False:
        return None
    names, called = Columns(cells.names, request.notes.source), cells.names
    tags = [names.require(name, "pivot") for name in request.pivot_columns]
    found = [names.find(name) for name in (*listed(request.options.columns), *request.wanted_names)]
    asked = [place for place in found if place is not None and place not in tags]
    text = [place for place in (*roles.places_of(TEXT), *roles.unproven) if place not in tags]
    time = roles.time or _repeating_time(Sample(cells, request), roles)
    numeric = [place for place in roles.channels if place not in (*tags, *time.places, *roles.unproven)]
    if tags:
        values, spare = (asked, []) if asked else _value_columns(cells, numeric, text)
        if not time or not values or {roles.group, roles.label, *time.places} & set(tags):
            needs = "pivot= needs a time, a column of tags and a column of values, one role each"
            raise request.notes.error(f"{needs}, among {quoted(called, 20)}; name the time with time=")
        return LongForm(tags, values, spare, time)
    if asked or not time:
        return None
    numbered = [p for p in (*numeric, *roles.places_of(COUNTER)) if suggests(called[p], Hint.TAG)]
    numbered += [p for p in numeric if words(called[p]) == "id"]
    values, spare = _value_columns(cells, numeric := [p for p in numeric if p not in numbered], text)
    if len(values) != 1:
        return None
    candidates = [p for p in text + numbered if p not in values + spare and _may_be_tags(called[p], request)]
    others = [p for p in numeric if p not in values + spare and not suggests(called[p], Hint.REMARK, *TIMELY)]
    tags = _tags_by_wanted(cells, candidates, request)
    is_one_value = not others or any(_describe_tags(cells, others, place) for place in candidates)
    if candidates and is_one_value and not tags:
        sample = _rows_of_each_tag(cells, candidates, request)
        tags = _tags_by_wanted(sample, candidates, request)
        tags = tags or _tags_by_pattern(sample, LongForm(candidates, values, spare, time), roles, request)
    return LongForm(tags, values, spare, time) if tags else None


def awaits_tags(cells: Cells, request: Request) -> bool:
    """Whether a pipe's first rows name none of the wanted channels yet, either as a column or as a tag."""
    wanted = set(map(folded, request.wanted_names))
    is_early = cells.named and len(cells) < _FEW_ROWS and wanted.isdisjoint(map(folded, cells.names))
    return bool(wanted) and is_early and not _tags_by_wanted(cells, range(len(cells.names)), request)


def _tags_by_wanted(cells: Cells, candidates: Iterable[int], request: Request) -> list[int]:
    """The columns whose cells, alone or joined, spell a channel that the detector needs."""
    wanted = set(map(folded, request.wanted_names))
    table = _texts(cells, sorted(candidates)[:_MAX_COLUMNS]).unique() if wanted else pl.DataFrame()
    for names in chain.from_iterable(combinations(table.columns, count) for count in (1, 2, 3)):
        if any(folded(" ".join(row)) in wanted for row in table.select(names).unique().iter_rows()):
            return list(map(int, names))
    return []


def _tags_by_pattern(sample: Cells, form: LongForm, roles: Roles, request: Request) -> list[int]:
    """Those of the form's tags that share stamps, take turns, or are named like tags and recur."""
    seconds, names = Sample(sample, request).seconds(form.time), sample.names
    table = _texts(sample, form.tags).with_columns(
        time=pl.Series(np.arange(len(sample)) if np.isnan(seconds).all() else seconds),
        group=pl.lit("") if roles.group is None else sample.text(roles.group),
    )

    @cache
    def clashes(*tags: int) -> float:
        return 1 - table.n_unique(["group", "time", *map(str, set(tags))]) / len(table)

    says_value = suggests(names[form.values[0]], Hint.VALUE)
    ranked = sorted(form.tags, key=lambda place: (not suggests(names[place], Hint.TAG), clashes(place)))
    for place in (place for place in ranked if table[str(place)].n_unique() > 1):
        tags, column, says_tag = [place], table[str(place)], suggests(names[place], Hint.TAG)
        # Further columns may be needed to tell the rows of one stamp apart, such as the host of a metric.
        for _ in form.tags:
            least, other = min((clashes(*tags, other), other) for other in form.tags)
            tags += [other] * (clashes(*tags) - least > _CLASHES)
        in_time = table.sort("group", "time", maintain_order=True)[str(place)]
        recurs = len(in_time.rle()) > column.n_unique() + 1
        in_turn = len(column.head(_HEAD_ROWS).rle()) >= _IN_TURN * min(len(column), _HEAD_ROWS)
        in_turn = in_turn and says_value and len(column) >= max(_FEW_ROWS, 3 * column.n_unique())
        shared = clashes() - clashes(*tags) >= _SHARED_STAMPS and clashes(*tags) <= _CLASHES
        if (says_tag and recurs) or in_turn or (shared and (recurs or says_tag)):
            return sorted(tags)
    # A pipe's second tag may be yet to come.
    unseen = request.pipe and (len(table) < _FEW_ROWS or table[str(ranked[0])].n_unique() <= 2)
    is_named = (says_value or request.wanted_names) and suggests(names[ranked[0]], Hint.TAG)
    return ranked[:1] if unseen and is_named else []


def _rows_of_each_tag(first: Cells, candidates: list[int], request: Request) -> Cells:
    """A table's first rows, and the first few of each tag that shows up later."""
    parts, seen = list[Cells](), np.zeros(0, np.uint64)
    for cells in filter(len, map(Cells.sound, request.ahead() if request.blocks else [first])):
        keys = _texts(cells, candidates).hash_rows().alias("key").to_frame()
        early = keys.select(pl.int_range(pl.len()).over("key") < _ROWS_OF_EACH).to_series().to_numpy()
        head = np.arange(len(cells)) < (0 if parts else _HEAD_ROWS)
        parts.append(cells.where_true(head | (early & ~np.isin(keys["key"], seen, kind="sort"))))
        seen = np.union1d(seen, keys["key"].unique())
        if sum(map(len, parts)) > _MAX_SAMPLE:
            break
    return joined(parts)


def _repeating_time(sample: Sample, roles: Roles) -> TimeColumns:
    """A column such as "t" or "step", which in a long table stands still too often to have been taken."""
    names, places = sample.cells.names, roles.channels[:_MAX_COLUMNS]
    named = [p for p in places if suggests(names[p], Hint.SHORT_TIME) or words(names[p]) in _STEPS]
    return TimeColumns([place for place in named if share(np.diff(sample.values(place)) >= 0) >= MOSTLY][:1])


def _value_columns(cells: Cells, numeric: list[int], text: list[int]) -> tuple[list[int], list[int]]:
    """`LongForm.values` and `LongForm.spare`."""
    measured = [place for place in numeric if not suggests(cells.names[place], Hint.REMARK, *TIMELY)]
    numbers, texts = ([p for p in own if suggests(cells.names[p], Hint.VALUE)] for own in (measured, text))
    # Where most tags are switches or states, the values are mostly text. An empty column comes last in `text`.
    values = numbers or measured or texts[:1] or numeric
    typed = list(dict.fromkeys([*values, *texts]))
    if 1 < len(typed) <= _MAX_COLUMNS and np.sum([~_is_empty(cells, p) for p in typed], axis=0).max() == 1:
        return typed[:1], typed[1:]
    return values, []


def _is_empty(cells: Cells, place: int) -> pl.Series:
    return cells.text(place).str.to_lowercase().is_in(["", "null", "nan", "\\n"])


def _may_be_tags(name: str, request: Request) -> bool:
    is_remark = suggests(name, Hint.REMARK) and not suggests(name, Hint.TAG) and "id" not in name.lower()
    return not is_remark and folded(name) not in map(folded, map(str, request.categories))


def _describe_tags(cells: Cells, others: list[int], tag: int) -> bool:
    """Whether these columns, like a sensor's limits or its place, are the same on all of a tag's rows."""
    table = _texts(cells, [tag, *others])
    return len(cells) >= _FEW_ROWS and table.n_unique() == table.to_series().n_unique() <= len(cells) // 2


def _texts(cells: Cells, places: list[int]) -> pl.DataFrame:
    return pl.DataFrame({str(place): cells.text(place) for place in places})
