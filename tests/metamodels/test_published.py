"""Certified and published fits."""

import json

import numpy as np
import pandas as pd
import pytest

import metadoe as md

LINEAR = ["Norris", "Pontius", "NoInt1", "NoInt2", "Filip", "Longley"]
LINEAR += [f"Wampler{i}" for i in range(1, 6)]
FORMULAS = {
    "Misra1a": lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)),
    "BoxBOD": lambda x, b1, b2: b1 * (1 - np.exp(-b2 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + np.exp(b2 - b3 * x)) ** (1 / b4),
    "Thurber": lambda x, *b: np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x),
}
STUDIES = ["chemreact", "codata", "filtration", "heli", "montgomery_yield", "nist_catapult"]
STUDIES += ["nist_ceramic", "reactor", "tyre_tread"]


def certified(reference, kind, name):
    case = json.loads((reference / "nist" / "certified.json").read_text())[kind][name]
    return case, reference / "nist" / case["file"]


@pytest.mark.parametrize("name", LINEAR)
def test_nist_linear_to_twelve_digits(reference, name):
    case, path = certified(reference, "linear", name)
    degree = 1 if name == "Longley" else len(case["terms"]) - case["intercept"]
    family = md.Polynomial(degree, intercept=case["intercept"])
    model = md.fit(path, "y", family, covariance="classical")
    table = model.natural_coefficients
    np.testing.assert_allclose(table["estimate"], case["coefficients"], rtol=1e-12)
    np.testing.assert_allclose(table["std_error"], case["standard_errors"], rtol=1e-11)
    assert model.r2 == pytest.approx(case["r_squared"], abs=1e-13)


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("name", FORMULAS)
def test_nist_nonlinear_to_seven_digits(reference, name, start):
    case, path = certified(reference, "nonlinear", name)
    family = md.Nonlinear(FORMULAS[name], case[start])
    table = md.fit(path, "y", family, covariance="classical").coefficients
    np.testing.assert_allclose(table["estimate"], case["coefficients"], rtol=1e-7)
    np.testing.assert_allclose(table["std_error"], case["standard_errors"], rtol=1e-6)


def fit_as_published(folder, case):
    data = pd.read_csv(folder / case["file"])
    factors = {
        name: [ends["low"], ends["high"]]
        if isinstance(ends["low"], str)
        else (ends["low"], ends["high"])
        for name, ends in case["coding"].items()
    }
    if "sqrt(2)" in case.get("coding_exception", ""):
        for name, (low, high) in factors.items():
            coded = (data[name] - (low + high) / 2) / ((high - low) / 2)
            exact = coded.where(coded.abs() < 1.1, np.sign(coded) * 2**0.5)
            data[name] = (low + high) / 2 + exact * (high - low) / 2
    elif "coding_exception" in case:
        data["stop"] = data["stop"].replace(62, 62.5)
    terms = [name for name in case["coefficients"] if "[" not in name]
    return md.fit(
        data,
        case["response"],
        md.Polynomial(terms=terms),
        factors=factors,
        block=case["block"],
        covariance="classical",
        transform="log" if case.get("response_transform") else None,
    )


@pytest.mark.parametrize("study", STUDIES)
def test_response_surface_studies(reference, study):
    folder = reference / "rsm" / study
    computed = json.loads((folder / "expected.json").read_text())["computed"]
    cases = [case for case in computed.values() if "coefficients" in case]
    assert cases
    for case in cases:
        model = fit_as_published(folder, case)
        table, anova = model.coefficients, model.anova()
        found = {
            "coefficients": table["estimate"].to_dict(),
            "standard_errors": table["std_error"].to_dict(),
            "p_values": table["p"].to_dict(),
            "r_squared": model.r2,
            "adj_r_squared": model.r2_adjusted,
            "pred_r_squared": model.r2_predicted,
            "press": model.press,
            "f_model": anova.loc["Model", "f"],
            "ss_residual": anova.loc["Residual", "sum_of_squares"],
        }
        for key in found.keys() & case.keys():
            assert found[key] == pytest.approx(case[key], rel=1e-8, abs=1e-10), key
        for key in {"lack_of_fit", "curvature"} & {key for key in case if case[key]}:
            test = getattr(model, key)()
            assert (test.f, test.p) == pytest.approx((case[key]["f"], case[key]["p"]), rel=1e-8)
        if expected := case.get("lenth"):
            lenth = model.lenth()
            assert lenth.effects.to_dict() == pytest.approx(case["effects"], abs=1e-9)
            assert (lenth.pse, lenth.margin, lenth.simultaneous_margin) == pytest.approx(
                (expected["pse"], expected["me"], expected["sme"])
            )
            assert lenth.active == expected["beyond_me"]


def test_a_minitab_file_keeps_its_bookkeeping_out_of_the_model(reference):
    path = reference / "tables" / "minitab_layout_ovality.csv"
    columns = list(md.read_table(path))
    assert list(md.fit(path, columns[-2]).factors) == columns[4:-3]
