"""Spark in local mode, on the loopback address."""

import os
import sys
import time
from argparse import Namespace
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from benchmarks.service.plant import Plant
from benchmarks.service.serving import Lines


def _cpu_seconds(process: int) -> float:
    """Of a process and all its descendants, living or ended."""
    folder = Path(f"/proc/{process}")
    try:
        ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:15]))
    except OSError:  # it has just ended, and counts in its parent
        return 0.0
    children = []
    for file in folder.glob("task/*/children"):
        with suppress(OSError):
            children += file.read_text().split()
    return ticks / os.sysconf("SC_CLK_TCK") + sum(_cpu_seconds(int(child)) for child in children)


def rate(plant: Plant, _: Namespace) -> Lines:
    """A batch job on Parquet, after a small one has started the workers."""
    if find_spec("pyspark") is None:
        yield "Spark is not installed: .venv/bin/pip install -c constraints.txt -e '.[spark]'"
        return
    from pyspark.sql import SparkSession

    from scusum.spark import detect

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, OMP_NUM_THREADS="1")
    table = plant.table(plant.rows)
    table = table.with_columns(table["time"].str.to_datetime(time_zone="UTC"))
    table.write_parquet(whole := plant.folder / "whole.parquet", row_group_size=100_000)
    table.filter(table["machine"].is_in(plant.names[:50])).write_parquet(
        part := plant.folder / "part.parquet"
    )
    yield "| Spark | Rows a second | Rows a CPU second | Alarms |\n|---|--:|--:|--:|"
    for cores in (1, 2):
        settings = {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.sql.shuffle.partitions": "4",
            "spark.sql.warehouse.dir": str(plant.folder / "warehouse"),
        }
        with SparkSession.builder.master(f"local[{cores}]").config(map=settings).getOrCreate() as spark:
            for file in (part, whole):
                start, cpu = time.perf_counter(), _cpu_seconds(os.getpid())
                alarms = detect(spark.read.parquet(str(file)), plant.detector, group="machine").collect()
                seconds, cpu = time.perf_counter() - start, _cpu_seconds(os.getpid()) - cpu
        yield (
            f"`local[{cores}]`",
            f"{len(table) / seconds:,.0f}",
            f"{len(table) / cpu:,.0f}",
            f"{len(alarms):,}",
        )
