"""Callbacks and loggers from the `_target_` of a config."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from scusum.errors import InputError
from scusum.extensions import locate

Built = TypeVar("Built")


def targets(group: str, node: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and settings of each object in a config: the node itself, or its entries at any depth."""
    if isinstance(node, Mapping) and "_target_" in node:
        yield group, dict(node)
    elif isinstance(node, Mapping | list):
        for key, entry in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from targets(f"{group}.{key}", entry)
    elif node is not None:
        raise InputError(f"{group}={node!r} has no effect: it belongs to nothing that has a _target_.")


def built(name: str, settings: Mapping[str, Any], kind: type[Built], **offered: Any) -> Built:
    """The object that `settings` describe. It gets those of `offered` that it takes and that they leave out."""
    target = locate(settings["_target_"], name)
    taken = {key: value for key, value in offered.items() if key in inspect.signature(target).parameters}
    config = dict(settings) | {key: value for key, value in taken.items() if settings.get(key) is None}
    try:
        found = instantiate(config, _convert_="all", _partial_=False)
    except InstantiationException as error:
        raise InputError(
            f"{name}: {settings['_target_']} cannot be made: {error.__cause__ or error}"
        ) from error
    if not isinstance(found, kind):
        raise InputError(f"{name}: {settings['_target_']} is not a Lightning {kind.__name__}.")
    return found
