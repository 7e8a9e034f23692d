"""What an experiment trains on, which detectors it makes, and the streams that it tests them on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from scusum.data.trajectory import Trajectory
from scusum.detection.options import FitOptions
from scusum.errors import InputError
from scusum.kernels.sampling import simulated
from scusum.settings import flag, options
from scusum.training.recipe import GROUPS, Recipe

MAIN = "main"  # the variant that the top-level settings describe


@dataclass(frozen=True)
class Case:
    """One test stream. It starts in the scenario's `pre`, and each change is a first frame and a regime."""

    title: str
    trajectory: Trajectory
    changes: list[tuple[int, str]]
    plotted: bool = False
    tolerance: int = 0  # frames by which the changes may have been marked too late


@dataclass(frozen=True)
class Scenario:
    """One detector: its first regime, the regimes that it knows of after a change, and its test streams."""

    name: str
    pre: str
    post: list[str]
    cases: list[Case]

    @property
    def title(self) -> str:
        """The change, as in "running → jumping"."""
        return f"{self.pre} → {', '.join(self.post) or 'any change'}"


@dataclass(frozen=True)
class Plan:
    """The recordings to train on, by regime, and the scenarios."""

    training: dict[str, list[Trajectory]]
    scenarios: list[Scenario]
    tests: dict[str, list[Trajectory]] = field(default_factory=dict)  # recordings of one regime each


@dataclass(frozen=True)
class Variant:
    """One way to make the detectors. An experiment can set several side by side."""

    name: str
    recipe: Recipe
    fitting: FitOptions
    sweep: dict[str, Any]


def checked(entry: Any, where: str, known: Iterable[str]) -> dict[str, Any]:
    """An entry of an experiment's YAML file, where a misspelt key would otherwise be passed over."""
    names = list(known)
    if not isinstance(entry, dict):
        raise InputError(f"{where} must be a mapping with keys among {', '.join(names)}.")
    for key in entry.keys() - names:
        raise InputError(f"{where} has no setting {key!r}. It takes {', '.join(names)}.")
    return entry


def entries(settings: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The named entries of a setting. One that is null has been switched off."""
    named = settings[name] or {}
    if not isinstance(named, dict):
        raise InputError(f"{name} must map names to their settings.")
    return {str(key): entry for key, entry in named.items() if entry is not None}


def amended(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with these changes. A group's mapping amends that group, unless it names another option."""
    merged = dict(settings)
    for key, value in changes.items():
        amends = key in GROUPS and isinstance(value, dict) and not {"name", "_target_"} & value.keys()
        merged[key] = settings[key] | value if amends else value
    return merged


def variant(settings: Mapping[str, Any], name: str, changes: Any, where: str) -> Variant:
    """The top-level settings with these changes, checked. `where` names the changes in a message."""
    known = [*GROUPS, "order", "sweep", *(option.name for option in fields(FitOptions))]
    merged = amended(settings, checked(changes, where, known))
    sweep = settings["sweep"] | checked(changes.get("sweep", {}), f"{where}.sweep", settings["sweep"])
    found = Variant(name, Recipe.of(merged), options(FitOptions, merged), sweep)
    found.fitting.check()
    return found


def variants(settings: Mapping[str, Any]) -> list[Variant]:
    """The top-level settings as the variant `MAIN`, and then each entry of `variants`."""
    if MAIN in (others := entries(settings, "variants")):
        raise InputError(
            f"variants.{MAIN} is taken: it is what the top-level settings describe. Use another name."
        )
    return [variant(settings, name, one, f"variants.{name}") for name, one in {MAIN: {}, **others}.items()]


def simulated_training(kernel: str, frames: Any, seed: int) -> dict[str, list[Trajectory]]:
    """A recording of each regime to train on."""
    return {name: [simulated(kernel, name, frames, seed, "training")] for name in ("pre", "post")}


def refuse_recordings(settings: Mapping[str, Any]) -> None:
    """With a kernel, refuse the settings that are for recordings."""
    kernel = settings["kernel"]
    if entries(settings, "scenarios"):
        raise InputError(
            f"kernel={kernel} simulates its own data, but this experiment has scenarios on recordings. "
            "Set kernel=null."
        )
    if flag(settings, "drop_still"):
        raise InputError(f"drop_still is for recordings, and has no effect with kernel={kernel}.")


def simulated_plan(settings: Mapping[str, Any]) -> Plan:
    """One scenario from `kernel`, whose one test stream passes through the change."""
    kernel, seed, change = settings["kernel"], settings["seed"], settings["change"]
    refuse_recordings(settings)
    trace = simulated(kernel, "change", settings["trace_frames"], seed, "trace", change)
    change = len(trace) // 2 if change is None else int(change)
    case = Case(f"kernel {kernel}", trace, [(change, "post")], plotted=True)
    training = simulated_training(kernel, settings["frames"], seed)
    return Plan(training, [Scenario(kernel, "pre", ["post"], [case])])
