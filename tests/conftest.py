import functools
import gc
import os
from pathlib import Path

import numpy as np
import pytest

pytest_plugins = ["tests.command_fixtures"]

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
# With the default of 700, an eighth of the time goes on looking through the objects of torch and Lightning.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("SCUSUM_DATA")
    if not folder or not Path(folder, "cmu").is_dir():
        pytest.skip("set SCUSUM_DATA to the folder that holds cmu/ and tep/")
    return Path(folder)


@pytest.fixture(scope="session")
def frames():
    """frames(kernel, regime, count, seed, change) is a fresh copy of a simulated trajectory."""
    from scusum.kernels import simulate

    cached = functools.cache(simulate)
    return lambda kernel, regime, count, seed=0, change=None: cached(
        kernel, regime, count, seed, change
    ).frames.copy()


@pytest.fixture(scope="session")
def models(frames):
    """models(kernel) is the pair of default models, each trained briefly on 50,000 pairs."""
    import scusum

    def train(kernel, regime):
        return scusum.train(frames(kernel, regime, 50_001), trainer={"max_epochs": 3})

    return functools.cache(lambda kernel: [train(kernel, "pre"), train(kernel, "post")])


@pytest.fixture(scope="session")
def autoregression():
    """Independent AR(1) channels of unit variance."""
    from scipy.signal import lfilter

    def simulate(count, seed, d=5, memory=0.8, noise=1.0):
        shocks = np.random.default_rng(seed).standard_normal((count + 200, d)) * np.sqrt(1 - memory**2)
        shocks[200:] *= noise
        return lfilter([1], [1, -memory], shocks, axis=0)[200:]

    return simulate


@pytest.fixture(scope="session")
def quick():
    """Settings that stop at the closed-form start."""
    return {"trainer": {"max_epochs": 0}}
