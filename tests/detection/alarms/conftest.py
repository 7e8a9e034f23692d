import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import scusum

CHANNELS = ["pressure", "flow", "temp", "vibration"]
LEVELS, DEVIATIONS = np.array([4.0, 20.0, 60.0, 1.0]), np.array([0.1, 0.5, 1.0, 0.05])


@pytest.fixture(scope="session")
def pump():
    """pump(frames, seed, (start, stop, {channel: move})): a table by the minute. A move may be a function."""

    def simulate(frames, seed, *faults, start=0):
        noise = np.random.default_rng(seed).standard_normal((frames + 20, 4))
        noise[:, 1] = 0.6 * noise[:, 0] + 0.8 * noise[:, 1]
        values = LEVELS + DEVIATIONS * lfilter([0.866], [1, -0.5], noise, axis=0)[20:]
        for first, stop, moves in faults:
            for name, move in moves.items():
                own = values[first:stop, CHANNELS.index(name)]
                own[:] = move(own) if callable(move) else own + move
        times = pd.Timestamp("2024-03-01") + pd.to_timedelta(start + np.arange(frames), "min")
        return pd.DataFrame(values, columns=CHANNELS).assign(time=times)

    return simulate


@pytest.fixture(scope="session")
def fit():
    """Quick, and with so long a run length that no test meets a false alarm."""
    quick = {"arl": 1e6, "order": 1, "trainer": {"max_epochs": 0}}
    return lambda *data, **settings: scusum.fit(*data, **quick | settings)


@pytest.fixture(scope="session")
def plain(pump, fit):
    return fit(pump(6_000, 0))


@pytest.fixture(scope="session")
def with_post(pump, fit):
    detector = fit(pump(3_000, 0), pump(3_000, 1, (0, None, {"pressure": -0.6})), b=16, M=4)
    assert detector.scheme.kind == "regimes"
    return detector


@pytest.fixture(params=["plain", "with_post"])
def either(request):
    return request.getfixturevalue(request.param)
