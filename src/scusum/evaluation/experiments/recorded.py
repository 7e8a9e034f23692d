"""The plan of an experiment on recordings, from the `regimes` and `scenarios` of its YAML file."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import groupby, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from scusum.data.channels import align, unify
from scusum.data.names import take
from scusum.data.survey import without_frozen
from scusum.data.trajectory import Trajectory
from scusum.detection.fitting import check_regime_names
from scusum.detection.sources import recordings
from scusum.errors import InputError, require_whole
from scusum.evaluation.experiments.plan import Case, Plan, Scenario, checked, entries
from scusum.io.options import ReadOptions, listed
from scusum.io.paths import expand
from scusum.settings import flag, options, path_setting

log = logging.getLogger("scusum")

_READING = [option.name for option in fields(ReadOptions)]


class MissingData(InputError):
    """A path of the experiment matches no file."""


def recorded_plan(settings: Mapping[str, Any]) -> Plan:
    """Everything is read and checked here, before any training."""
    library = _Library(settings)
    chosen = {}
    try:
        for name, entry in entries(settings, "scenarios").items():
            entry = checked(entry, f"scenarios.{name}", ("pre", "post", "joined", "recordings", "optional"))
            try:
                library.load(_regimes(name, entry))
                chosen[name] = entry
            except MissingData as error:
                if not entry.get("optional"):
                    raise
                log.warning(f"Scenario {name} is left out. {error}")
        if not chosen:
            raise InputError(
                "The experiment has nothing to run. It needs kernel=NAME, or regimes and scenarios."
            )
        if flag(settings, "drop_still"):
            library.drop_still()
        scenarios = [_scenario(name, entry, library) for name, entry in chosen.items()]
    except MissingData as error:
        where = "Set the environment variable SCUSUM_DATA, or data_dir=, to the folder that holds the data."
        raise InputError(f"{error}\n{where}\n{settings['data_help'] or ''}".strip()) from error
    return Plan(library.training, scenarios, library.tests)


def _regimes(name: str, entry: Mapping[str, Any]) -> list[str]:
    regimes = [*listed(entry.get("pre")), *listed(entry.get("post"))]
    if len(listed(entry.get("pre"))) != 1 or len(set(regimes)) < len(regimes):
        raise InputError(f"scenarios.{name} needs one regime as pre, and other ones, or none, as post.")
    check_regime_names(regimes[1:])
    return regimes


class _Library:
    """The recordings of each regime, all in the same channels."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self._root, self._reading = path_setting(settings, "data_dir"), options(ReadOptions, settings)
        self._regimes = entries(settings, "regimes")
        self._kept = settings["categories"], settings["context"]  # columns that are otherwise left out
        self._trained_on: set[Path] = set()
        self._tested_on: set[Path] = set()
        self.training: dict[str, list[Trajectory]] = {}
        self.tests: dict[str, list[Trajectory]] = {}

    def load(self, names: Sequence[str]) -> None:
        found = {}
        for name in (name for name in names if name not in self.training):
            if name not in self._regimes:
                raise InputError(
                    f"A scenario names the regime {name!r}, but regimes has only {list(self._regimes)}."
                )
            entry = checked(self._regimes[name], f"regimes.{name}", ("train", "test"))
            found[name] = [self._files(entry.get(use), f"regimes.{name}.{use}") for use in ("train", "test")]
            if not found[name][0]:
                raise InputError(f"regimes.{name}.train is missing. Give the recordings to train on.")
        for name, (train, test) in found.items():
            self._trained_on |= {file.resolve() for file, _ in train}
            self._tested_on |= {file.resolve() for file, _ in test}
            for file in self._trained_on & self._tested_on:
                raise InputError(f"{file}: is both training and test data. Take it out of one of them.")
            earlier = [ones[0] for ones in self.training.values()][:1]
            self.training[name] = unify([*earlier, *self._read(train)])[len(earlier) :]
            self.tests[name] = self._like_training(self._read(test))

    def unseen(self, source: Any, where: str) -> list[Trajectory]:
        """Test recordings. A glob may also match files that were trained on, and those are passed over."""
        files = [found for found in self._files(source, where) if found[0].resolve() not in self._trained_on]
        if not files:
            raise MissingData(f"{where}: {source['input']} matches only files that were trained on.")
        return self._like_training(self._read(files))

    def drop_still(self) -> None:
        """Leave out each channel that is constant in all training data, or a copy of an earlier channel.

        Neither has a density, and the surrogate loss falls without limit on them. For the same reason, the
        frozen stretches of training recordings become missing.
        """
        frames = np.concatenate([one.frames for ones in self.training.values() for one in ones])
        moving: dict[bytes, int] = {}
        for place, values in enumerate(frames.T):
            if np.unique(values[np.isfinite(values)]).size > 1:
                moving.setdefault(values.tobytes(), place)
        if not (places := list(moving.values())):
            raise InputError("Every channel of the training data is constant, so there is nothing to learn.")
        log.info(f"Kept {len(places)} of {frames.shape[1]} channels. The others never move, or are copies.")
        for library in (self.training, self.tests):
            library.update({name: [take(one, places) for one in ones] for name, ones in library.items()})
        for ones in self.training.values():
            ones[:] = [without_frozen(one)[0] for one in ones]

    def _like_training(self, trajectories: list[Trajectory]) -> list[Trajectory]:
        lead = next(iter(self.training.values()))[0]
        return [align(one, lead.channels, lead.named, "the training data") for one in trajectories]

    def _files(self, source: Any, where: str) -> list[tuple[Path, ReadOptions]]:
        """A source is a path, a mapping with `input` and settings for reading it, or a list of those."""
        if source is None or isinstance(source, list):
            return [found for item in source or [] for found in self._files(item, where)]
        own = (
            dict(checked(source, where, ["input", *_READING]))
            if isinstance(source, dict)
            else {"input": source}
        )
        if not isinstance(path := own.pop("input", None), str):
            raise InputError(f"{where}: {path!r} is not a path. In YAML, put a name like 2024_01 in quotes.")
        try:
            files = expand(os.path.join(self._root or "", os.path.expanduser(path)))
        except InputError as error:
            raise MissingData(f"{error}.") from error
        return [(file, replace(self._reading, **own)) for file in files]

    def _read(self, files: list[tuple[Path, ReadOptions]]) -> list[Trajectory]:
        # Files with the same settings are read together, so that a note about all of them comes once.
        batches = groupby(files, key=lambda found: found[1])
        return [
            one
            for reading, batch in batches
            for one in recordings([file for file, _ in batch], reading, *self._kept)
        ]


def _scenario(name: str, entry: Mapping[str, Any], library: _Library) -> Scenario:
    pre, *post = _regimes(name, entry)
    trials = {regime: library.tests[regime] for regime in (pre, *post)}
    cases = [
        Case(f"{regime} {_stem(one)}", one, [] if regime == pre else [(0, regime)])
        for regime, ones in trials.items()
        for one in ones
    ]
    if post and all(trials.values()):
        cases.append(_joined(pre, _sequence(name, trials, listed(entry.get("joined")))))
    for source in entry.get("recordings") or []:
        where = f"scenarios.{name}.recordings"
        source = dict(checked(source, where, ["input", "changes", "tolerance", *_READING]))
        changes, tolerance = source.pop("changes", None) or {}, source.pop("tolerance", 0)
        if not isinstance(changes, dict):
            raise InputError(f"{where}: changes must map frames to regimes, as in {{160: fault}}.")
        marks = sorted(
            (require_whole(f"{where}.changes", frame, 0), str(label)) for frame, label in changes.items()
        )
        try:
            found = library.unseen(source, where)
        except MissingData as error:
            if not cases:
                raise
            log.warning(f"A recording of scenario {name} is left out. {error}")
            continue
        tolerance = require_whole(f"{where}.tolerance", tolerance, 0)
        cases += [
            Case(_stem(one), one, [m for m in marks if m[0] < len(one)], True, tolerance) for one in found
        ]
    if not cases:
        raise InputError(
            f"scenarios.{name} has nothing to test on. Give its regimes test files, or give it recordings."
        )
    return Scenario(name, pre, post, cases)


def _stem(trajectory: Trajectory) -> str:
    stem = Path(str(trajectory.source)).stem
    return stem if trajectory.groups is None else f"{stem}: {trajectory.groups[0]}"


def _sequence(
    name: str, trials: Mapping[str, list[Trajectory]], stems: list[str]
) -> list[tuple[str, Trajectory]]:
    """The trials to join: those named, or else one of each of two regimes, or all of more, taking turns."""
    turns = zip_longest(*([(regime, one) for one in ones] for regime, ones in trials.items()))
    every = [trial for turn in turns for trial in turn if trial]
    by_stem = {_stem(one): (regime, one) for regime, one in every}
    if missing := [stem for stem in stems if stem not in by_stem]:
        log.warning(f"Scenario {name}: there is no test trial {missing[0]}, so other trials are joined.")
    if stems and not missing:
        return [by_stem[stem] for stem in stems]
    return every[:2] if len(trials) == 2 else every


def _joined(pre: str, trials: list[tuple[str, Trajectory]]) -> Case:
    """Each seam is a break, so the jump from one trial to the next is not scored."""
    regimes, parts = [regime for regime, _ in trials], [one for _, one in trials]
    starts = np.cumsum([0, *map(len, parts[:-1])]).tolist()
    breaks = np.unique(
        np.concatenate([starts, *(one.breaks + at for one, at in zip(parts, starts, strict=True))])
    )[1:]
    title = " + ".join(map(_stem, parts)) if len(parts) <= 3 else f"{len(parts)} trials joined"
    frames = np.concatenate([one.frames for one in parts])
    whole = replace(parts[0], frames=frames, breaks=breaks, source=title, time=None, labels=None, groups=None)
    changes = [
        (at, now) for at, before, now in zip(starts, [pre, *regimes], regimes, strict=False) if now != before
    ]
    return Case(title, whole, changes, plotted=True)
