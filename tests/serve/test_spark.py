"""Spark as local[2], on the loopback address. All these tests share one session."""

import os
import subprocess
import sys
from dataclasses import fields

import numpy as np
import polars as pl
import pytest

import scusum
from scusum.streaming.unordered import UnorderedStream

pytestmark = pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas")

MACHINES = {"pump-1": (150, 300), "pump-2": (0, 0), "泵 3": (250, 450)}


@pytest.fixture(scope="module")
def spark(plant, tmp_path_factory):
    plant.needs("pyspark", module=True)
    plant.needs("java")
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "Asia/Tokyo",  # which must not move a stamp
        "spark.sql.execution.arrow.maxRecordsPerBatch": "64",  # so that a group comes in several tables
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",  # half the CPU time
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        patch.chdir(tmp_path_factory.mktemp("spark"))
        session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
        yield session
        session.stop()


@pytest.fixture(scope="module")
def fleet(plant):
    """The rows of all machines in the order of time, and the alarms that `detect` finds in them."""
    rows = {
        name: plant.rows(450, seed, leak, gap_at=225) for seed, (name, leak) in enumerate(MACHINES.items())
    }
    rows["pump-1"][40]["temp"] = None
    table = pl.DataFrame([row | {"machine.id": name} for name, own in rows.items() for row in own])
    table = table.with_columns(pl.col("time").str.to_datetime(time_zone="UTC")).sort("time")
    return table, [alarm for name in sorted(rows) for alarm in plant.expected(rows[name], name)]


def collected(alarms):
    return [row.asDict(recursive=True) for row in alarms.orderBy("source", "index").collect()]


def test_a_shuffled_batch_gives_the_alarms_of_detect(spark, fleet, detector):
    from scusum.spark import detect

    table, expected = fleet
    table.sample(fraction=1, shuffle=True, seed=0).select(reversed(table.columns)).write_parquet(
        "rows.parquet"
    )
    alarms = detect(spark.read.parquet(os.path.abspath("rows.parquet")), detector, "machine.id", notices=True)
    assert set(alarms.columns) == {field.name for field in fields(scusum.Alarm)}
    assert collected(alarms) == expected and len(expected) == 3


def test_categories_and_stamps_that_are_numbers(spark, plant):
    from scusum.spark import detect

    def table(count, seed, modes):
        rows = pl.DataFrame(plant.rows(count, seed)).with_columns(
            time=1_710_496_800_000 + 500 * pl.int_range(count)
        )
        return rows.with_columns(mode=pl.Series(np.random.default_rng(seed).choice(modes, count)))

    quick = {"model": "linear", "trainer": {"max_epochs": 0}}
    detector = scusum.fit(table(1500, 0, ["idle", "run"]), categories=["mode"], **quick)
    rows = table(200, 1, ["idle", "run"]).with_columns(machine=7)
    rows[20, "mode"], rows[list(range(100, 200)), "mode"] = None, "trip"
    rows.reverse().write_parquet("rows.parquet")
    found = collected(
        detect(spark.read.parquet(os.path.abspath("rows.parquet")), detector, "machine", notices=True)
    )
    assert found == plant.expected(rows.drop("machine"), "7", detector) and found[0]["channels"][0] == "mode"


def test_a_restarted_query_gives_the_alarms_of_detect(spark, fleet, plant):
    from scusum.spark import detect

    table, expected = fleet
    # Each row is up to 10 s late, so the files overlap in time.
    delay = pl.Series(np.random.default_rng(0).integers(0, 10**7, len(table))).cast(pl.Duration("us"))
    table = table.sort(pl.col("time") + delay).with_columns(pl.col("time").dt.strftime("%Y-%m-%d %H:%M:%S"))
    source, sink, checkpoint = (os.path.abspath(name) for name in ("in", "out", "checkpoint"))
    os.mkdir(source)
    for number, part in enumerate([table[:675], table[600:]]):  # the second sends some rows again
        part.sample(fraction=1, shuffle=True, seed=0).write_parquet(f"{source}/{number}.parquet")
        rows = spark.readStream.schema(spark.read.parquet(source).schema).parquet(source)
        alarms = detect(rows, plant.file, group="machine.id", time="time", lateness="10s", notices=True)
        writer = alarms.writeStream.option("checkpointLocation", checkpoint).trigger(availableNow=True)
        assert writer.start(sink, "parquet").awaitTermination(300)
    assert collected(spark.read.parquet(sink)) == expected


def test_mistakes_show_on_the_driver(spark, detector):
    from scusum.spark import detect

    rows = spark.createDataFrame([], "m string, time long, flow double, pressure double, temp double")
    for table, settings, says in [
        (rows, {"group": "machine"}, "group='machine'"),
        (rows.drop("temp"), {}, "no channel 'temp'"),
        (rows.withColumn("temp", rows.m), {}, "'temp' holds string"),
        (rows, {"notice": True}, "Did you mean 'notices'"),
        (rows, {"lateness": 5}, "for streaming"),
    ]:
        with pytest.raises(scusum.InputError, match=says):
            detect(table, detector, **{"group": "m"} | settings)


def test_rows_that_have_no_place_are_reported(detector):
    stream = UnorderedStream(detector.monitor(source="pump"), detector.channels, gap=5)
    frames = np.random.default_rng(0).normal([40, 10, 60], size=(3, 3))
    found = [stream.take(frames, np.array(time)) for time in ([3, 1, np.nan], [4.0, 5, 6], [2.0, 7, 8])]
    assert [[(one["kind"], one["message"].split(": ")[1][0]) for one in lot] for lot in found] == [
        [("skipped", "1")],
        [],
        [("late", "1")],
    ]


def test_a_row_that_is_sent_again_while_it_is_held_counts_once(detector):
    monitor, frames = (
        detector.monitor(source="pump"),
        np.random.default_rng(0).normal([40, 10, 60], size=(9, 3)),
    )
    stream, time = UnorderedStream(monitor, detector.channels, gap=5, lateness=2), np.arange(9.0)
    assert stream.take(frames[:5], time[:5]) == stream.take(frames[1:], time[1:]) == [] and monitor.index == 7


def test_neither_extra_adds_to_importing_scusum():
    code = "import scusum, scusum.cli.entry, sys; print(*{name.split('.')[0] for name in sys.modules}, *sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    extras = {"fastapi", "uvicorn", "paho", "prometheus_client", "pyspark", "scusum.serve", "scusum.spark"}
    assert "scusum" in loaded.stdout and not extras & set(loaded.stdout.split())
