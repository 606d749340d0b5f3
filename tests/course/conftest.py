import functools
import hashlib

import pytest


@pytest.fixture(scope="session")
def _stretch():
    return functools.cache(hashlib.pbkdf2_hmac)


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(tmp_path, monkeypatch, _stretch):
    monkeypatch.chdir(tmp_path)
    # Stretching a key is slow on purpose, so each key is stretched once for all tests.
    monkeypatch.setattr(hashlib, "pbkdf2_hmac", _stretch)
