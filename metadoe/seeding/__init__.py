"""Whether the seed governs a simulation: what shows in its code, in its runs and in its responses.

Workers import this package, so it must load without pandas.
"""

from metadoe.seeding._doubts import (
    Evidence,
    SeedDoubt,
    caveats_from,
    doubts_in,
    not_repeated,
    seed_in_words,
)
from metadoe.seeding._generators import global_generators, global_state_kept
from metadoe.seeding._reach import Reach
from metadoe.seeding._user_code import is_users, is_users_path
from metadoe.seeding._values import seed_doubts, unrepeated
from metadoe.seeding._watch import Watch

__all__ = [
    "Evidence",
    "Reach",
    "SeedDoubt",
    "Watch",
    "caveats_from",
    "doubts_in",
    "global_generators",
    "global_state_kept",
    "is_users",
    "is_users_path",
    "not_repeated",
    "seed_doubts",
    "seed_in_words",
    "unrepeated",
]
