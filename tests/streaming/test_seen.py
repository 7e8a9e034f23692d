"""A row that is sent again counts once, and no other row is lost."""

import json

import numpy as np
import pytest

from scusum.streaming.seen import SeenRows

BATCHES = pytest.mark.parametrize("batch", [7, 100, 10_000])


def rows(stamps, seed=0, levels=None):
    """(n, 3): a stamp and two values, which are whole numbers below `levels` if that is given."""
    rng = np.random.default_rng(seed)
    shape = (len(stamps), 2)
    return np.column_stack([stamps, rng.integers(0, levels, shape) if levels else rng.normal(size=shape)])


def offer(seen, table, batch, pipe=False):
    parts = [table[start : start + batch] for start in range(0, len(table), batch)]
    return np.concatenate(
        [seen.take(part[:, 0], part[:, 1:], None, pipe and n > 0)[0] for n, part in enumerate(parts)]
    )


def restarted(seen):
    other = SeenRows()
    other.load_state_dict(json.loads(json.dumps(seen.state_dict(), allow_nan=False)))
    return other


def with_lost_stamps(table):
    table[[0, 700, 1499, 1500]] = np.nan
    return table


LOGS = {
    "regular": rows(np.arange(2000)),
    "jittered": rows(np.arange(2000) + np.random.default_rng(0).normal(0, 0.6, 2000)),
    "shared stamps": rows(np.arange(2000) // 140),
    "equal rows": rows(np.arange(2000) // 140, levels=2),
    "set back": rows(np.r_[0:1300, 700:1400]),
    "garbled": with_lost_stamps(rows(np.arange(2000.0))),
}


@BATCHES
@pytest.mark.parametrize("start", [0, 555, 1490, 1500])
@pytest.mark.parametrize("name", LOGS)
def test_a_replay_gives_just_the_rows_that_are_new(name, start, batch):
    seen, log = SeenRows(), LOGS[name]
    assert offer(seen, log[:1500], 1000, pipe=True).all()
    new = offer(restarted(seen), log[start:], batch, pipe=True)
    if name == "equal rows" and start > 1400:  # within one stamp, nothing tells where these began
        assert new[1540 - start :].all()
    else:
        assert np.array_equal(new, np.arange(start, 2000) >= 1500)


@BATCHES
@pytest.mark.parametrize(
    "stamps", [np.r_[2950:3500], np.r_[0:3000], np.r_[-900:-100], np.r_[1200:1800]], ids=lambda s: str(s[0])
)
def test_other_values_at_earlier_times_are_new(stamps, batch):
    seen, earlier, later = SeenRows(), rows(np.r_[0:1000, 2000:3000]), rows(stamps, seed=1)
    offer(seen, earlier, 500)
    assert offer(seen, later, batch).all()
    assert not offer(seen, np.vstack([earlier, later]), 10_000).any()


def test_a_recording_that_only_begins_alike_is_new():
    seen, earlier, later = SeenRows(), rows(np.arange(3000)), rows(np.arange(3000), seed=1)
    later[0] = earlier[0]
    offer(seen, earlier, 3000)
    assert offer(seen, later, 50)[1:].all()


@pytest.mark.parametrize(
    ("back", "pipe", "most_lost"), [(3600, True, 0), (15_000, True, 0), (3600, False, 10)]
)
def test_a_clock_set_far_back_with_rows_that_come_singly(back, pipe, most_lost):
    seen = SeenRows()
    offer(seen, earlier := rows(np.arange(20_000)), 500)
    later = rows(np.arange(100) + 20_000 - back, seed=1)
    assert not offer(restarted(seen), earlier[-back:][:100], 1).any()
    new = [seen.take(row[:1], row[None, 1:], None, pipe)[0][0] for row in later]
    assert all(new[most_lost:])


def test_batches_sent_again_in_any_order_count_once():
    seen, batches = SeenRows(), np.split(rows(np.arange(5000)), 100)
    for number, batch in enumerate(batches):
        assert offer(seen, batch, 50).all()
        assert not offer(seen, batch, 50).any() and not offer(seen, batches[number // 2], 50).any()
    assert not any(offer(seen, batches[n], 50).any() for n in np.random.default_rng(0).permutation(100))
    assert len(seen.state_dict()["row"]) <= 160


def test_a_replay_within_one_call_and_the_gaps_around_it():
    seen, log = SeenRows(), rows(np.r_[0:300, 400:410])
    table = np.vstack([log[:200], log[50:100], log[200:250]])
    new, breaks = seen.take(table[:, 0], table[:, 1:], np.isin(np.arange(300), [200, 250]))
    assert np.array_equal(table[new], log[:250]) and not breaks[new].any()
    assert not seen.take(log[250:300, 0], log[250:300, 1:])[1].any()
    assert seen.take(log[300:, 0], log[300:, 1:])[1].tolist() == [True] + 9 * [False]


def test_rows_without_stamps_are_always_new():
    seen = SeenRows()
    for time in (None, None, np.full(3, "NaT", "datetime64[s]"), np.full(3, np.nan)):
        assert seen.take(time, np.ones((3, 2)))[0].all()
