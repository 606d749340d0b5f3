"""Models that were saved in format version 1 still open. Never write their archive again."""

import json
import zipfile
from pathlib import Path

import pytest

import metadoe as md

ARCHIVE = zipfile.ZipFile(Path(__file__).parent / "saved-models-1.zip")
PREDICTIONS = json.loads(ARCHIVE.read("expected.json"))


@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_saved_model_predicts_what_it_did_then(name, tmp_path):
    model = md.load(ARCHIVE.extract(f"{name}.json", tmp_path))
    assert model.predict(model.points[:5]).tolist() == pytest.approx(PREDICTIONS[name], rel=1e-9)
    assert model.response in str(model)
