"""Score networks. Each module here that defines a complete `ScoreNetwork` is one, under the module's name."""

import inspect
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from scusum.errors import InputError, require_whole
from scusum.extensions import REGISTERED
from scusum.scores.networks.base import ScoreNetwork
from scusum.scores.registry import configured

MAX_DENSE_INPUTS = 5_000  # the closed-form start takes a few minutes and a gigabyte there
_MAX_SIZE = 8192  # of any layer; more is a typing error


def build_network(
    architecture: Mapping[str, Any], dim: int, order: int, shape: tuple[int, ...] | None
) -> ScoreNetwork:
    """An untrained network for y of shape (n, dim) and x of shape (n, order·dim).

    Args:
        architecture: Its "name", and its settings.
        dim: The number of channels.
        order: The number of rows in x.
        shape: That of a frame which is an image, or None.
    """
    if architecture.get("name") not in REGISTERED["model"]:  # a user's settings mean what the user likes
        for size, least in {"width": 1, "depth": 1, "units": 1, "knots": 0}.items():
            if size in architecture:
                require_whole(f"model.{size}", architecture[size], least, _MAX_SIZE)
        if architecture.get("experts") is not None and "experts" not in declared_class(architecture).choices:
            require_whole("model.experts", architecture["experts"], 1, _MAX_SIZE)
        if dim * order > MAX_DENSE_INPUTS and network_class(architecture).dense:
            raise InputError(
                f"{dim:,} channels at order={order} are more than the {MAX_DENSE_INPUTS:,} inputs that a dense "
                "network takes. Choose channels with columns=[…], or use model=unet for images."
            )
    return _configured(architecture)(dim, order, shape)


def network_class(architecture: Mapping[str, Any]) -> type[ScoreNetwork]:
    """The class that says what such a network needs. A plain `nn.Module` needs what `ScoreNetwork` does."""
    return _class_of(_configured(architecture))


def declared_class(architecture: Mapping[str, Any]) -> type[ScoreNetwork]:
    """The class that the name stands for, of which `network_class` may be a variant."""
    return _class_of(configured(__name__, _network_of, "model", architecture))


def open_choices(architecture: Mapping[str, Any]) -> tuple[str, ...]:
    """The settings that held-out data has yet to choose."""
    return declared_class(architecture).open_choices(architecture)


def settled(architecture: Mapping[str, Any], found: Mapping[str, Any]) -> dict[str, Any]:
    """The architecture without any "auto": with what was `found` for each open choice, or else 0."""
    automatic = [name for name in declared_class(architecture).choices if architecture.get(name) == "auto"]
    chosen = {name: found.get(name, 0) for name in open_choices(architecture)}
    return {**architecture, **dict.fromkeys(automatic, 0), **chosen}


def _class_of(build: Any) -> type[ScoreNetwork]:
    kind = getattr(build, "func", build)
    return kind if inspect.isclass(kind) and issubclass(kind, ScoreNetwork) else ScoreNetwork


def _configured(architecture: Mapping[str, Any]) -> Callable[..., ScoreNetwork]:
    build: Any = configured(__name__, _network_of, "model", architecture)
    return _class_of(build).variant(**build.keywords) if _class_of(build).choices else build


def _network_of(module: ModuleType) -> type[ScoreNetwork] | None:
    own = (
        kind for _, kind in inspect.getmembers(module, inspect.isclass) if kind.__module__ == module.__name__
    )
    return next(
        (kind for kind in own if issubclass(kind, ScoreNetwork) and not inspect.isabstract(kind)), None
    )
