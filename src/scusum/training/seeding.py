"""The seed of a module or data module that was given none."""

import os


def default_seed() -> int:
    """That of `lightning.seed_everything`, if it has been called, and otherwise 0."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0))
