"""Tables and figures as Markdown text."""

import math
from collections.abc import Sequence


def table(heading: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [heading, ["---"] * len(heading), *lines])


def with_error(figure: Sequence[float], decimals: int) -> str:
    mean, error = figure
    return f"{mean:,.{decimals}f}" + ("" if math.isnan(error) else f" ± {error:,.{decimals}f}")


def delay_text(figure: Sequence[float]) -> str:
    return with_error(figure, 2 if figure[0] < 10 else 1 if figure[0] < 100 else 0)
