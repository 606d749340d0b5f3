import numpy as np
import pytest

import metadoe as md
from metadoe.factors import Factors
from metadoe.terms import Terms


def test_a_quadratic_has_the_usual_columns():
    terms = Terms.of("quadratic", Factors(2))
    assert terms.names == ["Intercept", "A", "B", "A:B", "A^2", "B^2"]
    assert terms.matrix(np.array([[2.0, 3.0]])).tolist() == [[1, 2, 3, 6, 4, 9]]


def test_text_factors_get_contrasts_and_no_powers():
    factors = Factors({"on": ["no", "yes"], "rule": ["a", "b", "c"]})
    terms = Terms.of("quadratic", factors)
    assert terms.names == ["Intercept", "on", "rule[b]", "rule[c]", "on:rule[b]", "on:rule[c]"]
    matrix = terms.matrix(factors.code({"on": "yes", "rule": ["a", "b", "c"]}))
    assert matrix[:, 2:4].tolist() == [[-1, -1], [1, 0], [0, 1]]


def test_any_name_can_stand_in_a_term():
    factors = Factors({"a": (0, 1), "a:b": (0, 1), "area m^2": (0, 1)})
    terms = Terms.of(["a:b", "area m^2^2:a", "a^3"], factors)
    assert terms.terms == ((), (1,), (0, 2, 2), (0, 0, 0))


@pytest.mark.parametrize(
    ("model", "k", "message"),
    [(["A:Z"], 2, "'A:Z'"), ("quadratik", 2, "'quadratic'"), ("cubic", 500, "limit")],
)
def test_bad_models_are_named(model, k, message):
    with pytest.raises(md.ArgumentError, match=message):
        Terms.of(model, Factors(k))
