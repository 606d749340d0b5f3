"""Making runs in other processes, or on an executor."""

from metadoe.running._workers._executor import ExecutorPool
from metadoe.running._workers._pickling import pack
from metadoe.running._workers._pool import Pool
