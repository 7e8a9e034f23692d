"""The tests of a detector without `post`, by name."""

from collections.abc import Iterable

from scusum.detection.tests.base import Test
from scusum.detection.tests.coupling import Coupling
from scusum.detection.tests.dynamics import Dynamics
from scusum.detection.tests.jump import Jump
from scusum.detection.tests.level import Level
from scusum.detection.tests.memory import Memory
from scusum.detection.tests.mode import Mode
from scusum.detection.tests.noise import Noise
from scusum.detection.tests.prediction import Prediction
from scusum.detection.tests.relation import Relation
from scusum.detection.tests.shape import Shape
from scusum.detection.tests.shift import Shift
from scusum.detection.tests.spell import Spell
from scusum.detection.tests.steps import Steps
from scusum.detection.tests.value import Value
from scusum.detection.tests.volatility import Volatility
from scusum.extensions import REGISTERED, unknown

TESTS: dict[str, type[Test]] = {
    "value": Value,
    "level": Level,
    "steps": Steps,
    "jump": Jump,
    "mode": Mode,
    "spell": Spell,
    "memory": Memory,
    "relation": Relation,
    "shift": Shift,
    "noise": Noise,
    "shape": Shape,
    "dynamics": Dynamics,
    "prediction": Prediction,
    "volatility": Volatility,
    "coupling": Coupling,
}


def tests_named(names: Iterable[str]) -> dict[str, Test]:
    """Built-in and registered tests.

    Raises:
        InputError: for a name that is neither.
    """
    known = TESTS | {name: entry.adapted for name, entry in REGISTERED["test"].items()}
    for name in (names := list(names)):
        if name not in known:
            raise unknown("test", name, TESTS)
    return {name: known[name]() for name in names}
