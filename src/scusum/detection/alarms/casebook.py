"""The latest incidents of a stream with their signatures, and what people have said of them."""

import logging
from dataclasses import asdict, dataclass, field
from numbers import Integral
from typing import Any

from scusum.detection.alarms.findings import Findings
from scusum.detection.alarms.signatures import Signature, Verdict, match
from scusum.errors import InputError

log = logging.getLogger("scusum")

UNANSWERED, ANSWERED = 16, 32  # incidents that are kept
_REGIMES = 3  # of one incident
_EARLY = 20  # frames; about as many as an alarm has when it can wait no longer


@dataclass(slots=True)
class Case:
    """An incident that was announced.

    Attributes:
        number: `Alarm.incident`.
        regimes: for each of its first regimes, the clearest signature of its first frames, and of any later ones.
        name: the one that it was given.
        dismissed: whether it was said to be no fault.
    """

    number: int
    regimes: list[list[Signature]] = field(default_factory=list)
    name: str | None = None
    dismissed: bool = False

    @property
    def answered(self) -> bool:
        return self.dismissed or self.name is not None

    @property
    def signatures(self) -> list[Signature]:
        return [signature for regime in self.regimes for signature in regime]

    def begin(self, signature: Signature) -> None:
        """Add a regime. Beyond the first few, it takes the place of the last."""
        self.regimes = [*self.regimes[: _REGIMES - 1], [signature]]

    def refine(self, signature: Signature) -> None:
        """Take a later look at the last regime, if that is clearer. One that spans the return is less so."""
        if not self.regimes:
            return self.begin(signature)
        last = self.regimes[-1]
        farthest = max(signature["distance"], last[-1]["distance"])
        if signature["frames"] <= _EARLY and 2 * signature["strength"] >= last[0]["strength"]:
            last[:] = [signature]  # the very first frames cannot tell a move from noise
        elif signature["strength"] > last[-1]["strength"]:
            last[1:] = [signature]
        last[-1]["distance"] = farthest


@dataclass(slots=True)
class Casebook:
    """Attributes: `cases`, the oldest first, and the `count` of all incidents so far."""

    cases: list[Case] = field(default_factory=list)
    count: int = 0

    @property
    def answered(self) -> list[Case]:
        return [case for case in self.cases if case.answered]

    def open(self) -> Case:
        self.count += 1
        self.cases.append(Case(self.count))
        if len(waiting := [case for case in self.cases if not case.answered]) > UNANSWERED:
            self.cases.remove(waiting[0])
        return self.cases[-1]

    def find(self, number: int | None) -> Case | None:
        return next((case for case in reversed(self.cases) if case.number == number), None)

    def answer(self, number: Any, name: str | None) -> Case:
        """Give an incident a name, or with None dismiss it. That replaces any earlier answer."""
        whole = isinstance(number, Integral) and not isinstance(number, bool)
        if not whole or (case := self.find(number)) is None:
            kept = ", ".join(str(case.number) for case in self.cases)
            remedy = (
                f"Give the `incident` of an alarm: one of {kept}." if kept else "There has been none yet."
            )
            raise InputError(f"incident={number!r} is not among those that this monitor remembers. {remedy}")
        case.name, case.dismissed = name, name is None
        if len(self.answered) > ANSWERED:
            oldest = next(one for one in self.answered if one is not case)
            self.cases.remove(oldest)
            log.warning(
                f"A monitor keeps {ANSWERED} answers, so it forgets that to incident {oldest.number}."
            )
        return case

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Casebook":
        return cls([Case(**case) for case in content["cases"]], int(content["count"]))


def nearest(cases: list[Case], findings: Findings, earlier: list[int]) -> tuple[Case | None, Verdict]:
    """The case that the present regime fits best, of those that it may fit. Among equals, the latest."""
    found = [(case, match(findings, one, earlier)) for case in reversed(cases) for one in case.signatures]
    possible = [pair for pair in found if pair[1].verdict != "unlike"]
    if not possible:
        return None, "unlike"
    case, best = min(possible, key=lambda pair: (pair[1].verdict == "unclear", pair[1].misfit))
    return case, best.verdict
