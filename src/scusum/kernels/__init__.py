"""Simulated kernels. Each module here that defines `PRE` and `POST` is one, under the module's name."""

import pkgutil
from dataclasses import replace
from importlib import import_module

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.kernels.base import Kernel

REGIMES = ("pre", "post", "change")


def kernel_names() -> list[str]:
    modules = (found.name for found in pkgutil.iter_modules(__path__))
    return sorted(name for name in modules if hasattr(import_module(f"{__name__}.{name}"), "PRE"))


def kernel_pair(name: str) -> tuple[Kernel, Kernel]:
    """The kernels before and after the change."""
    if name not in kernel_names():
        raise InputError(f"kernel={name} is unknown. Choose from {', '.join(kernel_names())}.")
    module = import_module(f"{__name__}.{name}")
    return module.PRE, module.POST


def simulate(name: str, regime: str, frames: int, seed: int, change: int | None = None) -> Trajectory:
    """A stationary trajectory; with regime="change", frame `change` is the first from the second kernel."""
    pre, post = kernel_pair(name)
    if regime not in REGIMES:
        raise InputError(f"regime={regime} is unknown. Choose from {', '.join(REGIMES)}.")
    if isinstance(frames, bool) or not isinstance(frames, int) or frames < 2:
        raise InputError(f"frames={frames} must be a whole number of at least 2.")
    # Each regime has its own stream, so that one seed never gives two regimes the same noise.
    rng = np.random.default_rng([seed, REGIMES.index(regime)])
    if regime == "change":
        change = frames // 2 if change is None else change
        if not 0 < change < frames:
            raise InputError(f"change={change} must lie between 1 and {frames - 1}, as frames={frames}.")
        start = pre.stationary(rng)
        before = pre.run(start, change, rng)
        history = np.concatenate([start.reshape(-1, pre.dim), before])
        path = np.concatenate([before, post.run(post.state(history), frames - change, rng)])
    else:
        kernel = pre if regime == "pre" else post
        path = kernel.run(kernel.stationary(rng), frames, rng)
    return replace(Trajectory.unnamed(path, f"kernel {name} ({regime}, seed {seed})"), shape=pre.shape)
