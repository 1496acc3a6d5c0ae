import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adjoint_ccd.pipeline.results import read_csv, write_csv
from adjoint_ccd.pipeline.snapshot import MAX_ROWS, drift, sample

TOLERANCES = {"variable": 0, "value": 0.1}


def table(rows):
    return pd.DataFrame({"variable": "a", "value": np.arange(rows, dtype=float)})


@given(st.integers(1, 1000), st.sampled_from([0.11, -0.11, np.nan, np.inf]), st.data())
def test_a_change_beyond_the_tolerance_is_named_with_its_line(rows, change, data):
    results = table(rows)
    snapshot = sample(results, list(TOLERANCES))
    assert len(snapshot) == min(rows, MAX_ROWS)
    assert not list(drift(results.assign(value=results.value + 0.09), snapshot, TOLERANCES))

    line = data.draw(st.sampled_from(list(snapshot.line)))
    results.loc[line - 2, "value"] += change
    (finding,) = drift(results, snapshot, TOLERANCES)
    assert finding.startswith("value is") and f"line {line}," in finding


@pytest.mark.parametrize(
    ("results", "finding"),
    [
        (table(4), "has 4 rows"),
        (table(3).drop(columns="value"), "column value is missing"),
        (table(3).assign(variable=["a", "b", "a"]), "variable is b in line 3"),
        (table(3).assign(value=["0", "1", "two"]), "value is two in line 4"),
    ],
)
def test_a_change_of_shape_or_text_is_drift(results, finding):
    assert finding in next(drift(results, sample(table(3), list(TOLERANCES)), TOLERANCES))


@given(st.floats(allow_nan=False), st.sampled_from(["NA", "1", "", 'a,"b"', "θ"]))
def test_a_csv_keeps_every_bit_and_name(tmp_path_factory, value, name):
    path = tmp_path_factory.mktemp("csv") / "table.csv"
    write_csv(pd.DataFrame({"variable": [name], "value": [value]}), path)
    assert read_csv(path).iloc[0].tolist() == [name, value]


def test_a_tolerance_may_differ_by_row_and_an_infinite_value_may_stay():
    results = pd.DataFrame({"variable": ["a", "b", "c"], "value": [1, 2, np.inf]})
    snapshot, tolerances = sample(results, list(TOLERANCES)), {"value": {"*": 0.1, "b": 1}}
    assert not list(drift(results.assign(value=[1, 2.9, np.inf]), snapshot, tolerances))
    (finding,) = drift(results.assign(value=[1.2, 2.9, np.inf]), snapshot, tolerances)
    assert "line 2" in finding and "tolerance 0.1; 1 of 3" in finding
