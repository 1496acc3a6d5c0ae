"""Names in a CSV: text to a spreadsheet, and unchanged to each of our readers."""

import csv
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typst
from hypothesis import given
from hypothesis import strategies as st

from adjoint_ccd.pipeline.results import read_csv, write_csv
from adjoint_ccd.presentation.tables import read_rows

FORMULAS = ["=1+1", "+x", "-", "-1", "@SUM(A1)", "\t=x", "\r=x", " =x"]
OTHERS = ["'=x", "''+", "'a", "a=b", "a\r=b", 'a,"b"']


def written(folder, name, dtype=None):
    """The name as a header, in a column of names, and in a column that no reader knows."""
    names = pd.Series([name], dtype=dtype)
    table = pd.DataFrame({"variable": names, name: -1.5, "note": f"{name}x", "count": -2})
    write_csv(table, path := folder / "table.csv")
    return path, {"variable": name, name: -1.5, "note": f"{name}x", "count": -2}


@pytest.mark.parametrize("dtype", ["str", object, "category"])
@pytest.mark.parametrize("name", FORMULAS)
def test_a_name_like_a_formula_is_text_and_a_negative_number_is_a_number(tmp_path, name, dtype):
    with open(written(tmp_path, name, dtype)[0], newline="") as file:
        assert list(csv.reader(file)) == [
            ["variable", f"'{name}", "note", "count"],
            [f"'{name}", "-1.5", f"'{name}x", "-2"],
        ]


@given(st.sampled_from(FORMULAS + OTHERS) | st.text("'=+-@\t\r\n ,\"a", min_size=1, max_size=4))
def test_any_name_comes_back(tmp_path_factory, name):
    path, row = written(tmp_path_factory.mktemp("csv"), name)
    assert read_csv(path).to_dict("records") == [row]
    assert read_rows(path) == [{key: str(value) for key, value in row.items()}]


@pytest.mark.parametrize("name", FORMULAS + OTHERS)
def test_the_report_reads_the_name_back(tmp_path, name):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/settings.yaml").write_text("{}")
    _, row = written(tmp_path / "results", name)
    source = Path(shutil.copy(Path(__file__).parents[2] / "paper/common.typ", tmp_path))
    source.write_bytes(source.read_bytes() + b'#metadata(rows("table")) <rows>')
    found = typst.query(str(source), "<rows>", field="value", one=True, ignore_system_fonts=True)
    assert json.loads(found) == [{key: str(value) for key, value in row.items()}]


def test_a_column_of_numbers_and_text_keeps_its_numbers(tmp_path):
    table = pd.DataFrame({"value": [-1.5, "-x", None, 3], "flag": True})
    write_csv(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes() == (
        b"value,flag\n-1.5,True\n'-x,True\n,True\n3,True\n"
    )
    assert table.value[1] == "-x"
