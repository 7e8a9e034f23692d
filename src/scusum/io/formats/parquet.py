"""Parquet files, a slice at a time."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from scusum.io.formats.damage import blamed_on
from scusum.io.request import Request, Stream
from scusum.io.tables.frames import Columns, polars_columns, typed_table

BLOCK_VALUES = 1_000_000


def streams(path: Path, request: Request) -> Iterator[Stream]:
    def pieces() -> Iterator[Columns]:
        with blamed_on(path, "Parquet"):
            table = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
            length = table.select(pl.len()).collect().item()
            step = max(BLOCK_VALUES // max(len(table.collect_schema()), 1), 100)
        for start in range(0, length, step):
            with blamed_on(path, "Parquet"):
                piece = table.slice(start, step).collect()
            if piece.is_empty():  # the footer promised more rows than there are
                break
            yield polars_columns(piece)

    yield typed_table(pieces, str(path), request)
