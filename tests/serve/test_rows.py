import json

import numpy as np
import pytest

from scusum.serve.limits import Refused
from scusum.serve.options import ServeOptions
from scusum.serve.rows import Layout, read_rows

NAN = np.nan


def read(body, layout=None, **options):
    body = body.encode() if isinstance(body, str) else json.dumps(body).encode()
    return read_rows(body, None, layout or Layout(["a", "b"]), ServeOptions(**options))


@pytest.mark.parametrize(
    "body",
    [
        [
            {"time": "2024-03-15T10:00:00", "a": 1.5, "b": 2},
            {"b": None, "a": 3, "time": "2024-03-15 10:00:01"},
        ],
        [{"timestamp": 1710496800000, "A ": "1.5", "b": 2}, {"timestamp": 1710496801000, "A ": 3}],
        '{"time": "2024-03-15T11:00+01:00", "a": 1.5, "b": 2}\n{"time": 1710496801, "a": 3, "b": NaN}',
        "\ufefftime,b,a\r\n2024-03-15T10:00:00Z,2,1.5\r\n2024-03-15T10:00:01Z,,3\r\n",
        '"Date time";a;b\n2024/03/15 10:00:00;1,5;2\n2024/03/15 10:00:01;3;n/a',
    ],
)
def test_every_spelling_gives_the_same_rows(body):
    rows = read(body)
    np.testing.assert_array_equal(rows.frames, [[1.5, 2], [3, NAN]])
    assert rows.time.astype("datetime64[s]").astype(str).tolist() == [
        "2024-03-15T10:00:00",
        "2024-03-15T10:00:01",
    ]
    assert not rows.errors and not rows.warnings


@pytest.mark.parametrize(
    "bad, says",
    [
        ({"time": 2, "a": "high", "b": 0}, "'a' is 'high'"),
        ({"time": 2, "a": 10**400, "b": 0}, "no number"),
        ({"time": "noon", "a": 0, "b": 0}, "'noon'"),
        ({"time": "2024-03-15", "a": 0, "b": 0}, "other stamps"),
        ({"time": 2, "x": 0, "y": 0}, "none of the channels 'a', 'b'"),
        ("text", "no object"),
        ([1, 2, 3], "no object"),
    ],
)
def test_a_bad_row_costs_no_other(bad, says):
    rows = read([{"time": 1, "a": 1, "b": 2}, bad, {"time": 3, "a": 3, "b": 4}])
    assert rows.frames.tolist() == [[1, 2], [3, 4]] and rows.time.tolist() == [1, 3]
    assert list(rows.errors) == [1] and says in rows.errors[1]


@pytest.mark.parametrize(
    "body", ['a,b\n1,2\n"5,6\n3,4', "a,b\n1,2\n5\n3,4", '{"a":1,"b":2}\n{"a":\n{"a":3,"b":4}']
)
def test_a_garbled_line_costs_no_other(body):
    rows = read(body)
    assert rows.frames.tolist() == [[1, 2], [3, 4]] and list(rows.errors) == [1]


@pytest.mark.parametrize(
    "body, status",
    [
        ("", 400),
        ("[{", 400),
        ("[" * 100_000, 400),
        ("a,a\n1,2", 400),
        ("1.5,2\n1,2", 400),
        ("a,b\n" + "1,2\n" * 100_001, 413),
    ],
    ids=["empty", "cut", "deep", "twice", "no header", "long"],
)
def test_a_body_that_cannot_be_read_is_refused(body, status):
    with pytest.raises(Refused) as refusal:
        read(body)
    assert refusal.value.status == status


def test_a_misspelt_channel_is_reported():
    rows = read([{"a": 1, "bb": 2}])
    assert rows.warnings == [
        "No row has 'b', which counts as missing.",
        "Left out 'bb': not among the channels.",
    ]


def test_other_stamps_need_their_pattern():
    body = "when,a,b\n03/02/2024 10:00,1,2"
    assert "time_format" in read(body, time="when").errors[0]
    assert str(read(body, time="when", time_format="%d/%m/%Y %H:%M").time[0]).startswith("2024-02-03T10:00")


def test_a_named_time_column_must_be_there():
    assert "'when'" in read([{"a": 1, "b": 2}], time="when").errors[0]


def test_a_warm_up_takes_each_column_of_numbers_as_it_shows_up():
    layout = Layout(["a"], categories=["mode"], growing=True)
    body = [{"a": 1, "site": "north", "b": None, "n": 1}, {"a": 2, "motor": {"amps": 7}, "mode": "2", "n": 2}]
    rows = read(body, layout, ignore=["n"])
    assert rows.channels == ["a", "motor.amps", "mode"]
    np.testing.assert_array_equal(rows.frames, [[1, NAN, NAN], [2, 7, 2]])


def test_a_detector_without_names_takes_columns_by_position():
    layout = Layout(["0", "1"], named=False)
    for body in ([[1, 2]], [{"time": 5, "x": 1, "y": 2}], [{"1": 2, "0": 1}]):
        assert read(body, layout).frames.tolist() == [[1, 2]]
