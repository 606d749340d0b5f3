"""A fitted model as one JSON document, with a digest that shows any damage."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from metadoe.factors import Factors
from metadoe.metamodels._data import Sample
from metadoe.metamodels._inference import Predictor
from metadoe.metamodels._saving._recipes import Reader, recipe_to_data, to_data
from metadoe.running import StoreError, current_versions, write_document

KIND = "metadoe model"
VERSION = 1


def write_model(path: Path, predictor: Predictor, overwrite: bool) -> None:
    fit, sample = to_data(predictor), predictor.sample
    factors = [list(pair) for pair in sample.factors.to_json().items()]
    model = {"factors": factors, "sample": recipe_to_data(sample), "fit": fit}
    head = {"format": KIND, "version": VERSION, "versions": current_versions()}
    write_document(path, head | {"sha256": _digest(model), "model": model}, overwrite)


def predictor_in(path: Path, document: dict[str, Any], classes: Iterable[type]) -> Predictor:
    """The reverse of `write_model`, for a model whose parts are of these classes."""
    model, reader = document["model"], Reader(classes)
    if _digest(model) != document["sha256"]:
        raise StoreError(
            f"The model in {path} has been edited or damaged since it was saved, so its "
            "predictions could be wrong. Use another copy, or fit and save it again."
        )
    reader.shared["factors"] = Factors.from_json(dict(model["factors"]))
    reader.shared["sample"] = Sample(**reader.recipe(model["sample"]))
    if not isinstance(predictor := reader.value(model["fit"]), Predictor):
        raise TypeError(type(predictor))
    return predictor


def _digest(model: Any) -> str:
    text = json.dumps(model, separators=(",", ":"), sort_keys=True)
    return hashlib.sha256(text.encode("ascii")).hexdigest()
