import io

import numpy as np
import polars as pl
import pytest

from scusum.data.categories import code
from scusum.errors import InputError
from scusum.io.following import follow
from scusum.io.options import ReadOptions
from scusum.io.reading import join, read_all, read_chunks

TABLE = pl.DataFrame(
    {"mode": ["run", "idle", None, "run"], "flow": [1.5, 2.5, 3.5, 0.5], "step": [1, 2, 3, 4]}
)
FRAMES = [[code("run"), 1.5, 1], [code("idle"), 2.5, 2], [np.nan, 3.5, 3], [code("run"), 0.5, 4]]


@pytest.mark.parametrize("wanted", [None, ["mode", "flow", "step"]])
@pytest.mark.parametrize("form", ["csv", "ndjson", "parquet", "frame", "pipe"])
def test_text_and_coded_columns_become_codes(tmp_path, form, wanted):
    named = {"options": ReadOptions(), "wanted": wanted, "categories": ["mode", "step"]}
    if form == "frame":
        [found] = read_all(TABLE, **named)
    elif form == "pipe":
        found = join(follow(io.BytesIO(TABLE.write_csv().encode()), **named))
    else:
        getattr(TABLE, f"write_{form}")(tmp_path / f"a.{form}")
        found = join(next(read_chunks(tmp_path / f"a.{form}", **named)))
    assert found.channels == ["mode", "flow", "step"]
    np.testing.assert_array_equal(found.frames, FRAMES)


def test_categories_join_the_chosen_columns():
    [found] = read_all(TABLE, ReadOptions(columns="flow"), categories=["mode"])
    assert found.channels == ["flow", "mode"]


@pytest.mark.parametrize("data", [TABLE, np.ones((4, 2))])
def test_an_absent_category_is_refused(data):
    with pytest.raises(InputError, match="categories= names 'valve'"):
        read_all(data, ReadOptions(), categories=["valve"])
