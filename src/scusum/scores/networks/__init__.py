"""Score networks. Each module here that defines a complete `ScoreNetwork` is one, under the module's name."""

import inspect
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from scusum.errors import InputError, require_whole
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.registry import configured

MAX_DENSE_INPUTS = 5_000


def build_network(
    architecture: Mapping[str, Any], dim: int, order: int, shape: tuple[int, ...] | None
) -> ScoreNetwork:
    for size, least in {"width": 1, "depth": 1, "units": 1, "knots": 0}.items():
        if size in architecture:
            require_whole(f"model.{size}", architecture[size], least, 8192)
    if dim * order > MAX_DENSE_INPUTS and architecture.get("name") != "unet":
        raise InputError(
            f"{dim:,} channels at order={order} are more than the {MAX_DENSE_INPUTS:,} inputs that a dense network "
            "takes. Choose channels with columns=[…], or use model=unet for images."
        )
    return configured(__name__, _network_of, "model", architecture)(dim, order, shape)


def _network_of(module: ModuleType) -> type[ScoreNetwork] | None:
    own = (
        kind for _, kind in inspect.getmembers(module, inspect.isclass) if kind.__module__ == module.__name__
    )
    return next(
        (kind for kind in own if issubclass(kind, ScoreNetwork) and not inspect.isabstract(kind)), None
    )
