"""Separate blocks of seeds, so that nothing is reported on an episode that it was trained or chosen on.

Row i of a batch flies the seed s + i, so neighbouring seeds share episodes. A benchmark or a flight
uses the user's seed as it is, which keeps it below all of these blocks.
"""

MAX_USER_SEED = 2**32 - 1
MAX_EPISODES = 1_000_000  # of one agent in a benchmark

PROTOCOL = 2**34  # the episodes that `score` reports
REFERENCE = 2**35  # those that gave the protocol its reference costs
TUNING = 2**40
VALIDATION = 2**41
_TRAINING = 2**62
_SEEDS_PER_RUN = 2**29
_SEEDS_PER_START = 2**16


def training_seed(run_seed: int, start: int) -> int:
    """The first environment's seed in a training run. Each resumed `start` meets new episodes."""
    return _TRAINING + run_seed * _SEEDS_PER_RUN + start * _SEEDS_PER_START % _SEEDS_PER_RUN
