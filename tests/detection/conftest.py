import numpy as np
import pytest

import scusum


@pytest.fixture(scope="session")
def regimes(autoregression):
    """Frames of three regimes, joined in the order given: regimes(seed, ("pre", 300), ("loud", 200))."""
    laws = {"pre": {}, "loud": {"noise": 2.0}, "fast": {"memory": 0.0}}

    def joined(seed, *parts):
        return np.concatenate(
            [autoregression(n, [seed, k], **laws[name]) for k, (name, n) in enumerate(parts)]
        )

    return joined


@pytest.fixture(scope="session")
def detectors(regimes):
    """One of each kind."""

    def train(name, **settings):
        data = regimes(100 + len(name) + ord(name[0]), (name, 21_000))
        return scusum.train(data, trainer={"max_epochs": 1}, **settings)

    pre, loud, fast = map(train, ("pre", "loud", "fast"))
    return {
        "post": scusum.fit(pre, loud, statistic="hyvarinen"),
        "likelihood": scusum.fit(pre, loud, statistic="likelihood"),
        "weighted": scusum.fit(train("pre", order=2), loud, b=8),
        "linear": scusum.fit(train("pre", model="linear"), train("loud", model="linear")),
        "named": scusum.fit(pre, {"loud": loud, "fast": fast}),
        "no post": scusum.fit(pre),
    }


@pytest.fixture(params=["post", "likelihood", "weighted", "linear", "named", "no post"])
def detector(request, detectors):
    return detectors[request.param]
