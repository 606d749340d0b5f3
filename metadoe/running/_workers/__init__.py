"""Making runs in other processes, or on an executor."""

from metadoe.running._workers._executor import Delegate
from metadoe.running._workers._pickling import pack
from metadoe.running._workers._pool import Pool

__all__ = ["Delegate", "Pool", "pack"]
