"""The paper's two theorems. Both are for the truncated statistic, and give None where they do not apply.

−δ and I are the mean clipped increments before and after the change, and μ is the concentration scale.
"""

import math
from dataclasses import dataclass

from scusum.errors import InputError, require_positive, require_whole

_LARGEST_EXPONENT = 700.0  # a lower bound may be lowered, and beyond this it would overflow


@dataclass(frozen=True)
class Concentration:
    """μ = factor·M.

    Only equation (22), with the Doeblin constants of the chain of pairs, makes the bounds a guarantee.
    """

    factor: float
    guaranteed: bool

    @classmethod
    def of(cls, factor: float, steps: int | None, share: float | None) -> "Concentration":
        """2(l + 1)/λ if Doeblin's l (`steps`) and λ (`share`) are given, and else the factor."""
        if steps is None and share is None:
            return cls(require_positive("mu.factor", factor), guaranteed=False)
        if steps is None or share is None:
            raise InputError(
                "mu.l and mu.lambda are the Doeblin constants of the chain of pairs. Give both or neither."
            )
        if require_positive("mu.lambda", share) > 1:
            raise InputError(f"mu.lambda={share} must be at most 1.")
        return cls(2 * (require_whole("mu.l", steps, 1) + 1) / share, guaranteed=True)

    @property
    def label(self) -> str:
        basis = "from the given l and λ" if self.guaranteed else "heuristic, not a guarantee"
        return f"μ = {self.factor:.4g} M, {basis}"


def run_length_bound(b: float, mu: float, delta: float) -> float | None:
    """Theorem VI.2: ARL ≥ (2√2/3)·exp(4δ(b − μ)/μ²), for b > μ."""
    if b <= mu or delta <= 0:
        return None
    return 2 * math.sqrt(2) / 3 * math.exp(min(4 * (delta / mu) * (b / mu - 1), _LARGEST_EXPONENT))


def delay_bound(b: float, mu: float, drift: float) -> float | None:
    """Theorem VII.1: delay ≲ 1 + n₀, with n₀ = ⌊(b + μ)/I⌋. It holds as b grows."""
    return 1 + (b + mu) // drift if drift > 0 else None


def finite_delay_bound(b: float, mu: float, drift: float) -> float | None:
    """Its proof, for any b: 2 + n₀ + √(2π(n₀ + 1)/C) + (2/C)·exp(−C(n₀ + 1)/2), with C = 2I²/μ²."""
    steps = delay_bound(b, mu, drift)  # n₀ + 1
    if steps is None or (C := 2 * (drift / mu) ** 2) == 0:
        return None
    return 1 + steps + math.sqrt(2 * math.pi * steps / C) + 2 / C * math.exp(-C * steps / 2)
