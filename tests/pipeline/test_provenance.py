import sys
from pathlib import Path

import pytest

from adjoint_ccd.pipeline.provenance import environment, noting

A, B, GATHERED = (f"results/study/{name}.csv" for name in ("a", "b", "gathered"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make `solver` of some version and `other` 5 the only installed packages."""
    monkeypatch.chdir(tmp_path)
    Path("results/study").mkdir(parents=True)

    def install(version):
        for name, number in {"Solver": version, "other": "5"}.items():
            folder = tmp_path / version / f"{name}-{number}.dist-info"
            folder.mkdir(parents=True)
            (folder / "METADATA").write_text(f"Name: {name}\nVersion: {number}\n")
        others = [path for path in sys.path if "site-packages" not in path]
        monkeypatch.setattr(sys, "path", [str(tmp_path / version), *others])

    install("1")
    return install


def make(output, *inputs):
    with noting([*inputs, "study.py"], [output]):
        Path(output).write_text("same bytes")


def solvers(record):
    return [(e["packages"].get("solver"), e["results"]) for e in record["environments"]]


def test_results_that_are_kept_keep_the_versions_that_made_them(install):
    make(A)
    make(B)
    before = environment([A, B])
    assert list(before) == ["commit", "modified", "python", "platform", "packages"]
    assert before["packages"]["solver"] == "1"
    install("2")
    assert environment([A, B]) == environment() == before


def test_a_partial_rerun_says_which_version_made_what(install):
    make(A)
    make(B)
    install("2")
    make(B)
    record = environment([A, B])
    assert "solver" not in record["packages"] and record["packages"]["other"] == "5"
    assert solvers(record) == [("1", [A]), ("2", [B])]
    make(A)
    assert environment([A, B])["packages"]["solver"] == "2"


def test_a_result_is_also_made_by_what_made_its_inputs(install):
    make(A)
    install("2")
    make(GATHERED, A)
    assert solvers(environment([GATHERED])) == [("2", [GATHERED]), ("1", [GATHERED])]


def test_an_upgrade_during_a_job_did_not_make_its_result(install):
    with noting([], [A]):
        install("2")
        Path(A).touch()
    assert environment([A])["packages"]["solver"] == "1"


@pytest.mark.parametrize("was_noted", [True, False])
def test_nothing_is_claimed_for_a_result_from_elsewhere(install, was_noted):
    make(A)
    if was_noted:
        make(B)
    Path(B).write_text("edited or copied in")
    record = environment([A, B])
    assert (record["python"], record["commit"], record["packages"]) == (None, None, {})
    assert solvers(record) == [("1", [A]), (None, [B])]
