"""The script that a worker process starts with. Its arguments are the handles of two pipes.

Importing all of metadoe would load pandas, which takes several times as long as the rest of the
start. So the two packages above this file are initialised only if the simulation asks for them.
"""

import importlib.util
import os
import pickle
import sys
from typing import Any, BinaryIO


def _defer(package: str) -> Any:
    spec: Any = importlib.util.find_spec(package)
    module = sys.modules[package] = importlib.util.module_from_spec(spec)

    def initialise(name: str) -> Any:
        del module.__getattr__
        spec.loader.exec_module(module)
        return getattr(module, name)

    vars(module)["__getattr__"] = initialise
    return module


def _descriptor(handle: str) -> int:
    descriptor = int(handle)
    if sys.platform == "win32":
        import msvcrt

        descriptor = msvcrt.open_osfhandle(descriptor, 0)
    os.set_inheritable(descriptor, False)
    return descriptor


def _main(orders: BinaryIO, reports: BinaryIO) -> None:
    sys.path[:], sys.argv[:] = pickle.load(orders)
    package = _defer("metadoe")
    package.running = _defer("metadoe.running")
    importlib.import_module("metadoe._released")  # old module paths must work here too
    from metadoe.running._workers._worker import serve

    serve(orders, reports)


if __name__ == "__main__":
    _main(os.fdopen(_descriptor(sys.argv[1]), "rb"), os.fdopen(_descriptor(sys.argv[2]), "wb"))
