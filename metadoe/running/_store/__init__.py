"""Finished runs on disk, and the check that they belong to the same study."""

from metadoe.running._store._database import (
    FORMAT,
    Database,
    NotAStoreError,
    StoreError,
    newer_format,
    outcome_of,
)
from metadoe.running._store._left_by_runs import watch_without_store
from metadoe.running._store._store import OpenStore, Store
