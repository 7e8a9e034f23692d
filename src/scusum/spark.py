"""A fleet as a Spark job, in batch or in Structured Streaming. It needs the extra `scusum[spark]`."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from scusum.data.categories import code
from scusum.data.channels import channel_order
from scusum.data.durations import seconds_of
from scusum.data.names import Names
from scusum.data.notes import quoted
from scusum.data.trajectory import Array
from scusum.detection.detector import Detector
from scusum.detection.loading import load_detector
from scusum.detection.options import MonitorOptions
from scusum.errors import InputError, require_known, require_positive
from scusum.io.options import ReadOptions
from scusum.io.timeline import epoch_scale, from_epoch
from scusum.storage.packing import pack, unpack
from scusum.storage.results import json_line
from scusum.streaming.portable import detector_bytes, detector_from
from scusum.streaming.stamps import read_stamps
from scusum.streaming.unordered import UnorderedStream

try:
    import pandas as pd
    from pyspark.sql import Column, DataFrame, functions, types
except ImportError as error:
    raise ImportError(
        f"scusum.spark needs {error.name}. In scusum's folder, run pip install '.[spark]'."
    ) from error

__all__ = ["detect"]

_ALARM = (
    "source string, index long, time string, kind string, regime string, incident long, change_index long, "
    "change_time string, severity double, message string, channels array<string>, levels map<string, string>, "
    "evidence array<struct<channel string, share double, cause string, expected double, observed double>>, "
    "statistic double"
)

_loaded = lru_cache(maxsize=4)(detector_from)  # once in each of Spark's Python workers


def detect(
    rows: DataFrame,
    detector: Detector | str | os.PathLike[str],
    group: str,
    time: str = "time",
    *,
    after_alarm: str = "track",
    lateness: float | str | timedelta = 0,
    time_format: str | None = None,
    gap: float = ReadOptions.gap,
    carry_over: bool = False,
    **settings: Any,
) -> DataFrame:
    """Find the changes in each machine's rows, which may come in any order.

    Args:
        rows: a batch or streaming DataFrame with a column for each of the detector's channels.
        detector: a detector or its file, on the driver.
        group: the column that names each row's machine.
        time: the column that orders a machine's rows: timestamps, dates, numbers, or ISO 8601 text.
        after_alarm: as in `Detector.detect`.
        lateness: in streaming, how long a row waits for earlier ones of later micro-batches: a duration such as
            "5min", or a number of seconds. For stamps that are no dates, it is in their unit.
        time_format: a `strptime` pattern, for other text.
        gap: a step in time of more than this many usual ones breaks the pair.
        carry_over: in streaming, take a checkpoint of another detector over to this one, a refit.
        settings: those of `Detector.monitor`, such as `notices`, `direction` and `min_change`.

    Returns:
        A row for each alarm, with the fields of `Alarm`; stamps are text. A stream is written in append mode. Rows
            of the kinds "late" and "skipped" tell of input that was watched out of order, or not at all.
    """
    if not isinstance(rows, DataFrame):
        raise InputError(f"rows must be a Spark DataFrame. For a {type(rows).__name__}, use Detector.detect.")
    detector = detector if isinstance(detector, Detector) else load_detector(detector)
    require_known("scusum.spark.detect", settings, [field.name for field in fields(MonitorOptions)])
    detector.monitor(after_alarm, **settings)  # a wrong setting must show on the driver
    if (lateness or carry_over) and not rows.isStreaming:
        raise InputError(
            "lateness and carry_over are for streaming. A batch is sorted whole, and has no state."
        )
    watch = _Watch(
        detector_bytes(detector),
        {"after_alarm": after_alarm, **settings},
        require_positive("gap", gap),
        (seconds_of("lateness", lateness) or float(lateness)) if lateness else 0.0,  # type: ignore[arg-type]
        time_format,
        carry_over,
        in_micros=isinstance(_field(rows, time, "time").dataType, types.TimestampType),
    )
    machines = _selected(rows, detector, group, time).groupBy("source")
    # Alarms leave Python as JSON, which is the same under every version of pandas and Arrow.
    if rows.isStreaming:
        found = machines.applyInPandasWithState(
            watch.next_rows, "json string", "state binary", "append", "NoTimeout"
        )
    else:
        found = machines.applyInPandas(lambda key, table: watch.all_rows(key, table), "json string")
    return found.select(functions.from_json("json", _ALARM).alias("alarm")).select("alarm.*")


def _field(rows: DataFrame, name: str, setting: str) -> types.StructField:
    if (place := Names(rows.columns, "The DataFrame").find(str(name))) is None:
        raise InputError(
            f"The DataFrame has no column for {setting}={name!r}; it has {quoted(rows.columns, 20)}."
        )
    return rows.schema.fields[place]


def _column(field: types.StructField) -> Column:
    return functions.col("`" + field.name.replace("`", "``") + "`")  # a dot would mean a nested field


def _selected(rows: DataFrame, detector: Detector, group: str, time: str) -> DataFrame:
    """The columns `source`, `time`, and c0, c1, … for the detector's channels."""
    source, clock = _field(rows, group, "group"), _field(rows, time, "time")
    others = [field for field in rows.schema.fields if field not in (source, clock)]
    names, wanted = [field.name for field in others], detector.channels
    if detector.named or len(names) != len(wanted) or set(names) == set(wanted):
        others = [others[place] for place in channel_order(names, wanted, "The DataFrame", "the detector")]
    channels = []
    for place, (name, field) in enumerate(zip(wanted, others, strict=True)):
        is_category = name in detector.categories
        if not is_category and not isinstance(field.dataType, types.NumericType | types.BooleanType):
            raise InputError(
                f"The column {field.name!r} holds {field.dataType.simpleString()}, and not numbers. Give the "
                "reader a schema, or cast the column to double."
            )
        as_text = is_category and not isinstance(field.dataType, types.NumericType | types.BooleanType)
        channels.append(_column(field).cast("string" if as_text else "double").alias(f"c{place}"))
    return rows.select(
        _column(source).cast("string").alias("source"), _stamps(clock).alias("time"), *channels
    )


def _stamps(field: types.StructField) -> Column:
    column, kind = _column(field), field.dataType
    if isinstance(kind, types.TimestampType):
        return functions.unix_micros(column).cast("double")  # pandas would get it in the session's time zone
    if isinstance(kind, types.DateType | types.TimestampNTZType):
        return column.cast("timestamp_ntz")
    if isinstance(kind, types.NumericType | types.StringType):
        return column if isinstance(kind, types.StringType) else column.cast("double")
    raise InputError(f"The column {field.name!r} holds {kind.simpleString()}, which cannot be a time.")


@dataclass(frozen=True)
class _Watch:
    """What an executor does with one machine's rows."""

    detector: bytes
    monitoring: dict[str, Any]
    gap: float
    lateness: float
    time_format: str | None
    carry_over: bool
    in_micros: bool  # whether the stamps are microseconds since 1970

    def all_rows(self, key: Any, table: Any) -> Any:
        return self._alarms(self._stream(key), table)

    def next_rows(self, key: Any, tables: Iterable[Any], state: Any) -> Iterator[Any]:
        stream = self._stream(key)
        if state.exists:
            stream.load_state_dict(unpack(bytes(state.get[0])), self.carry_over)
        alarms = self._alarms(stream, pd.concat(tables))
        state.update((pack(stream.state_dict()),))
        yield alarms

    def _stream(self, key: Any) -> UnorderedStream:
        detector, source = _loaded(self.detector), key[0] if isinstance(key[0], str) else None
        monitor = detector.monitor(source=source, **self.monitoring)
        return UnorderedStream(monitor, detector.channels, self.gap, self.lateness)

    def _alarms(self, stream: UnorderedStream, table: Any) -> Any:
        columns = [table[name] for name in table.columns if name not in ("source", "time")]
        frames = np.column_stack([_numbers(column) for column in columns])
        alarms = stream.take(frames, self._time(table["time"], stream.dated))
        return pd.DataFrame({"json": pd.Series(list(map(json_line, alarms)), dtype=object)})

    def _time(self, column: Any, dated: bool | None) -> Array | None:
        if column.dtype.kind == "M":
            return np.asarray(column.to_numpy("datetime64[us]"))
        if column.dtype.kind != "f":
            return read_stamps(column.to_numpy(object, na_value=None), dated, self.time_format)[0]
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        scale = 1e6 if self.in_micros else None if dated is False else epoch_scale(numbers)
        return None if dated and not scale else from_epoch(numbers, scale)


def _numbers(column: Any) -> Array:
    if column.dtype.kind == "f":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    places, categories = pd.factorize(column)
    return np.array([*map(code, categories), np.nan])[places]  # a missing one is at -1
