"""Where the benchmarks look for `delays_from_zero`."""

from scusum.evaluation.experiments.bench import delays_from_zero

__all__ = ["delays_from_zero"]
