"""`scusum.register`: gives a name to a network, an objective, a kernel, a test or a method of one's own."""

import inspect
import logging
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from torch import nn

from scusum.errors import InputError
from scusum.extensions import REGISTERED, Extension
from scusum.kernels import kernel_names
from scusum.kernels.base import Kernel
from scusum.scores.adapters import network_factory, objective_factory
from scusum.settings import group_options, is_plain

log = logging.getLogger("scusum")

Registered = TypeVar("Registered")

_BY_SUBCLASS = {  # the groups whose members name their group, and list its built-in names
    "test": "scusum.Test that defines features(self, view)",
    "method": "scusum.Method that defines increments(self, frames)",
}


def register(name: str) -> Callable[[Registered], Registered]:
    """Name a network, an objective, a kernel, a test or a method, so that settings and saved files can refer to it.

    | Kind | What to register |
    |---|---|
    | network | an `nn.Module` class with `__init__(dim, order, …)` and `forward(y, x)`, which gives the score (n, dim) from scaled y (n, dim) and x (n, order·dim) |
    | objective | a function `loss(network, y, x, …)` that gives the mean loss of a batch, or a class whose instances are one |
    | kernel | a pair `(pre, post)` of `Kernel`s, a function that gives one, anything with the attributes `PRE` and `POST`, or a `Kernel` class with `__init__(regime)` |
    | test | a subclass of `Test`, for `fit(..., tests=[…])` |
    | method | a subclass of `Method`, for `scusum run experiment=compare` |

    Further arguments of a network or objective are its settings, as in `model={"name": "gated", "width": 8}`.

    Args:
        name: letters, digits, `_` and `-`. It must not be a built-in name.

    Returns:
        A decorator, which gives its argument back unchanged.

    Examples:
        >>> import numpy as np, scusum, torch
        >>> @scusum.register("affine")
        ... class Affine(torch.nn.Module):
        ...     def __init__(self, dim, order):
        ...         super().__init__()
        ...         self.mean = torch.nn.Linear(order * dim, dim)
        ...     def forward(self, y, x):
        ...         return self.mean(x) - y
        >>> frames = np.random.default_rng(0).normal(size=(500, 2))
        >>> scusum.train(frames, model="affine", trainer={"max_epochs": 1})
        Model(affine, 2 channels, order=1)
    """  # noqa: E501
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][\w-]*", name, re.ASCII):
        raise InputError(f'register({name!r}) needs a name of letters, digits, _ and -: @register("gated").')

    def decorate(source: Registered) -> Registered:
        _add(_group_of(source), name, source)
        return source

    return decorate


def name_of_target(group: str, source: Any, proposed: Any = None) -> str:
    """The registered name of a `_target_`. One that has none is registered as `proposed`, or by its own name."""
    names = [name for name, entry in REGISTERED[group].items() if entry.source is source]
    if names:
        return proposed if proposed in names else names[0]
    own = getattr(source, "__name__", type(source).__name__).strip("<>")
    if _group_of(source) != group:
        raise InputError(f"{group}: {own} is not a {group}. help(scusum.register) says what one is.")
    name = own if proposed is None or proposed in group_options(group) else proposed
    register(name)(source)
    if group == "model":
        log.warning(f"To load its checkpoints in a later process, give {own} @scusum.register({name!r}).")
    return name


def own_parameters(group: str, name: str) -> Mapping[str, inspect.Parameter]:
    """The settings that a registered network or objective takes."""
    return _parameters(group, REGISTERED[group][name].source)


def _parameters(group: str, source: Any) -> dict[str, inspect.Parameter]:
    own_init = not inspect.isclass(source) or source.__init__ not in (nn.Module.__init__, object.__init__)
    parameters = list(inspect.signature(source).parameters.values()) if own_init else []
    given = 2 if group == "model" else 0 if inspect.isclass(source) else 3
    if len(parameters) < given and not any(p.kind is p.VAR_POSITIONAL for p in parameters):
        wanted = "__init__(self, dim, order, …)" if group == "model" else "the arguments (network, y, x, …)"
        raise InputError(f"{getattr(source, '__name__', source)} must have {wanted} to be registered.")
    named = [p for at, p in enumerate(parameters) if at >= given or p.kind is p.VAR_KEYWORD]
    return {p.name: p for p in named if p.kind is not p.VAR_POSITIONAL and p.name != "shape"}


def _group_of(source: Any) -> str:
    if isinstance(group := getattr(source, "group", None), str) and group in _BY_SUBCLASS:
        if not inspect.isclass(source) or inspect.isabstract(source):
            raise InputError(f"{source!r}: a {group} is a subclass of {_BY_SUBCLASS[group]}.")
        return group
    if inspect.isclass(source) and issubclass(source, nn.Module):
        # An objective's forward takes the network too.
        needed = [p for p in inspect.signature(source.forward).parameters.values() if p.default is p.empty]
        return "objective" if len(needed) == len(["self", "network", "y", "x"]) else "model"
    if isinstance(source, nn.Module):
        raise InputError(f"Register the class {type(source).__name__}, not an instance: scusum builds it.")
    if isinstance(source, tuple | list | Kernel) or hasattr(source, "PRE"):
        return "kernel"
    if inspect.isclass(source):
        return "kernel" if issubclass(source, Kernel) else "objective"
    if not callable(source):
        raise InputError(
            f"{source!r} is no network, objective, kernel, test or method. See help(scusum.register)."
        )
    return "objective" if inspect.signature(source).parameters else "kernel"


def _kernel_pair(source: Any) -> tuple[Kernel, Kernel]:
    pair = source
    if hasattr(source, "PRE"):
        pair = source.PRE, getattr(source, "POST", None)
    elif callable(source) and "regime" in inspect.signature(source).parameters:
        pair = source(regime="pre"), source(regime="post")
    elif inspect.isfunction(source):
        pair = source()
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(isinstance(k, Kernel) for k in pair)):
        raise InputError('A kernel needs both regimes, each a scusum.Kernel: register("NAME")((pre, post)).')
    if pair[0].dim != pair[1].dim:
        raise InputError(
            f"The kernel has {pair[0].dim} channels before the change and {pair[1].dim} after it."
        )
    return pair[0], pair[1]


def _add(group: str, name: str, source: Any) -> None:
    table = REGISTERED[group]
    built_in = (
        source.built_in()
        if group in _BY_SUBCLASS
        else kernel_names()
        if group == "kernel"
        else group_options(group)
    )
    if name not in table and name in built_in:
        raise InputError(f"{group}={name} is built in. Register yours under another name.")
    if group in _BY_SUBCLASS:
        entry = Extension(source, source, {})
    elif group == "kernel":
        entry = Extension(source, _kernel_pair(source), {})
    else:
        factory: Any = network_factory if group == "model" else objective_factory
        defaults = {key: p.default for key, p in _parameters(group, source).items() if is_plain(p.default)}
        entry = Extension(source, partial(factory, source), defaults)
    # A notebook's cell that is run again registers a new class of the same name, which is no mistake.
    if name in table and _title(table[name].source) != _title(source):
        log.warning(f"{group}={name} was {_title(table[name].source)}, and is {_title(source)} from now on.")
    table[name] = entry


def _title(source: Any) -> str:
    return f"{getattr(source, '__module__', '')}.{getattr(source, '__qualname__', type(source).__name__)}"
