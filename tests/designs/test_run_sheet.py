import csv

import openpyxl
import pytest

import metadoe as md

FACTORS = {"run": (-0.1, 0.3), "=cmd": ["=1+1", "@x", "-y", "Größe"], "flag": [False, True]}


@pytest.mark.parametrize("name", ["runs.csv", "runs.tsv", "runs.xlsx"])
def test_a_sheet_reads_back(name, tmp_path):
    design = md.full_factorial(FACTORS, blocks=2)
    sheet = md.read_table(design.to_sheet(tmp_path / name, responses=["cost"], replications=2))
    assert list(sheet) == ["run_", "point", "block", *FACTORS, "cost"]
    assert sheet["run_"].tolist() == list(range(1, 33))
    assert sorted(sheet["point"]) == sorted([*range(16)] * 2)
    assert sheet["block"].tolist() == design.blocks[sheet["point"]].tolist() == [1] * 16 + [2] * 16
    expected = design.points.loc[sheet["point"]]
    assert sheet[list(FACTORS)].to_numpy().tolist() == expected.to_numpy().tolist()
    assert sheet["cost"].isna().all()


def test_the_order_is_random_and_seeded(tmp_path):
    def order(seed):
        return md.read_table(md.full_factorial(4).to_sheet(tmp_path / "a.csv", seed=seed))[
            "point"
        ].tolist()

    assert order(0) == order(0) != order(1)
    assert order(0) != sorted(order(0))


def test_formulas_stay_text(tmp_path):
    design = md.full_factorial(FACTORS)
    sheet = openpyxl.load_workbook(design.to_sheet(tmp_path / "a.xlsx")).active
    assert {cell.data_type for cell in sheet["D"]} == {"s"}
    with design.to_sheet(tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert {row[3] for row in rows} == {"'=cmd", "'=1+1", "'@x", "'-y", "Größe"}
    assert {row[2] for row in rows[1:]} == {"-0.1", "0.3"}


def test_results_in_a_sheet_are_not_overwritten(tmp_path):
    design, path = md.full_factorial(2), tmp_path / "a.csv"
    md.read_table(design.to_sheet(path)).assign(y=[1, 2, 3, 4]).to_csv(path, index=False)
    with pytest.raises(md.ArgumentError, match="values of 'y'.*overwrite=True"):
        design.to_sheet(path)
    assert md.read_table(path)["y"].sum() == 10
    assert md.read_table(design.to_sheet(path, overwrite=True))["y"].isna().all()


def test_refusals(tmp_path):
    design = md.full_factorial(2)
    with pytest.raises(md.ArgumentError, match="must end in"):
        design.to_sheet(tmp_path / "a.pdf")
    with pytest.raises(md.ArgumentError, match="differ"):
        design.to_sheet(tmp_path / "a.csv", responses="A")
    with pytest.raises(md.MetadoeError, match="folder exists"):
        design.to_sheet(tmp_path / "missing" / "a.csv")
