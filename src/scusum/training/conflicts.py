"""Settings for training that a checkpoint overrules."""

import logging
from collections.abc import Mapping
from typing import Any

from scusum.data.names import Names
from scusum.errors import InputError
from scusum.io.options import listed
from scusum.scores.model import Model
from scusum.training.choices import GROUPS, chosen, recorded

log = logging.getLogger("scusum")

_DEFINING = ("model", "order", "context", "objective")  # with another of these, it would be another model


def fine_tuning_settings(given: Mapping[str, Any], init: Model) -> dict[str, Any]:
    """The `model`, `order` and `context` of a checkpoint. Others among the settings that the user gave are refused."""
    for name in ("model", "order", "context"):
        if name in given and (found := _difference(name, given[name], init)):
            raise InputError(f"{found[0]} cannot be given with init=, whose checkpoint has {found[1]}.")
    order = "auto" if init.automatic_order else init.order
    return {"model": dict(init.architecture), "order": order, "context": init.context}


def check_nothing_trained(given: Mapping[str, Any], sources: Mapping[str, Any]) -> None:
    """If every source is a model, refuse settings that describe another one, and name others that are idle."""
    if not all(isinstance(source, Model) for source in sources.values()):
        return
    idle = [name for name in ("callbacks", "logger") if given.get(name)]
    for name in (name for name in ("order", "context", *GROUPS) if name in given):
        for regime, model in sources.items():
            if found := _difference(name, given[name], model):
                if name in _DEFINING:
                    raise InputError(
                        f"{found[0]} has no effect: every regime is a checkpoint, and {regime!r} has {found[1]}. "
                        "Leave it out, or give recordings to train on."
                    )
                idle.append(found[0])
    if idle:
        log.warning(f"{', '.join(dict.fromkeys(idle))}: no effect, as every regime is trained already.")


def _difference(name: str, choice: Any, model: Model) -> tuple[str, str] | None:
    """The first of the given settings that is not the model's, and the model's."""
    if choice is None or (name, choice) == ("order", "auto"):
        return None
    if name == "order":
        return None if choice == model.order else (f"order={choice}", f"order={model.order}")
    if name == "context":
        names = Names(model.channels, "the checkpoint")
        places = {
            int(one) if names.find(one) is None and one.isdigit() else names.find(one)
            for one in listed(choice)
        }
        same = not places or places == set(model.inputs.context)
        return None if same else (f"context={listed(choice)}", f"context={model.context}")
    had = model.architecture if name == "model" else model.provenance.get("recipe", {}).get(name, {})
    asked = dict(choice) if isinstance(choice, Mapping) else {}
    if not asked or asked.keys() & {"name", "_target_"}:
        full = recorded(chosen(name, choice))
        if full.get("name") != had.get("name"):
            return f"{name}={full.get('name', choice)}", f"{name}={had.get('name', GROUPS[name])}"
    for key in asked.keys() - {"name", "_target_", "_partial_"}:
        if asked[key] != "auto" and recorded(asked[key]) != had.get(key):
            return (
                f"{name}.{key}={asked[key]}",
                f"{name}.{key}={had[key]}" if key in had else f"no {name}.{key}",
            )
    return None
