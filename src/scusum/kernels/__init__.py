"""Simulated kernels. Each module here that defines `PRE` and `POST` is one, under the module's name."""

import pkgutil
from dataclasses import replace
from importlib import import_module

import numpy as np

from scusum.data.trajectory import Trajectory
from scusum.errors import InputError
from scusum.extensions import REGISTERED, unknown
from scusum.kernels.base import Kernel

REGIMES = ("pre", "post", "change")


def kernel_names() -> list[str]:
    """The names of the built-in kernels and of the registered ones, sorted."""
    return sorted({*_built_in(), *REGISTERED["kernel"]})


def kernel_pair(name: str) -> tuple[Kernel, Kernel]:
    """The kernels before and after the change.

    Args:
        name: One of `kernel_names`.

    Returns:
        The pre-change kernel and the post-change one.
    """
    if name not in kernel_names():
        raise unknown("kernel", name, _built_in())
    if name in REGISTERED["kernel"]:
        return REGISTERED["kernel"][name].adapted
    module = import_module(f"{__name__}.{name}")
    return module.PRE, module.POST


def _built_in() -> list[str]:
    modules = (found.name for found in pkgutil.iter_modules(__path__))
    return [name for name in modules if hasattr(import_module(f"{__name__}.{name}"), "PRE")]


def simulate(name: str, regime: str, frames: int, seed: int, change: int | None = None) -> Trajectory:
    """A trajectory that starts from the stationary law.

    Args:
        name: One of `kernel_names`.
        regime: "pre", "post", or "change" for one after the other.
        frames: The length n.
        seed: Of the noise.
        change: With regime="change", the first frame from the second kernel. None is halfway.

    Returns:
        A trajectory of shape (n, d).

    Examples:
        >>> simulate("echo", "change", frames=100, seed=0).frames.shape
        (100, 10)
    """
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
