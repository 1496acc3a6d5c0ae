"""Data as loggers and other libraries give it: read rightly, or refused with a remedy."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adjoint_ccd as ccd
from adjoint_ccd.rotor import Polar

GAP = np.ma.array([0.1, 0.2], mask=[False, True])
ROWS = [[8.0], [12.0], [16.0]]


def lags(**changes):
    arguments = dict(x_target=[0, 0], u_target=[0], w_target=[0, 0], Q=1, S=1, dt=0.1, steps=3)
    return ccd.Problem(**{"dynamics": lambda x, u, d, w: u + w - x} | arguments | changes)


@pytest.mark.parametrize(
    "use",
    [
        lambda: ccd.Signal([0, 1], GAP),
        lambda: ccd.Signal(GAP, [0, 1]),
        lambda: ccd.Signal([0, 1], list(GAP)),
        lambda: ccd.Signal([0, 1], [GAP, GAP]),
        lambda: Polar([0, 0.1], [0, 1], GAP),
        lambda: Polar([0, 0.1], list(GAP), [1, 1]),
        lambda: lags(x0=GAP),
        lambda: lags(Q=GAP),
        lambda: lags(w_target=GAP),
        lambda: lags(w_target=GAP[:, None]),
        lambda: lags(x_target=ccd.Free(GAP)),
        lambda: lags(dt=np.ma.array(0.1, mask=True)),
        lambda: lags().cost({"mass": GAP}),
        lambda: ccd.solve_care(np.eye(2), GAP, 1, 1),
    ],
)
def test_masked_entries_are_refused(use):
    with pytest.raises(ccd.InputError, match="has masked entries"):
        use()


def test_an_empty_mask_is_no_fault():
    assert ccd.Signal([0, 1], np.ma.masked_invalid([2.0, 4.0]))(0.5) == 3
    assert Polar([0, 0.1], np.ma.array([0, 1]), [1, 1]).cl[1] == 1


@pytest.mark.parametrize(
    "times",
    [
        np.array([0, 5], "datetime64[ns]"),
        np.array([0, 5], "timedelta64[ms]"),
        [datetime(2020, 1, 1), datetime(2020, 1, 2)],
        [timedelta(0), timedelta(seconds=1)],
        pd.Series(pd.date_range("2020-01-01", periods=2, tz="UTC")),
        pd.to_timedelta([0, 1], unit="s"),
    ],
)
def test_time_stamps_and_durations_are_asked_for_in_seconds(times):
    with pytest.raises(ccd.InputError, match="Give seconds from the start"):
        ccd.Signal(times, [0, 1])


@pytest.mark.parametrize("dt", [np.timedelta64(10**7, "ns"), timedelta(seconds=1)])
def test_a_time_step_is_not_a_duration(dt):
    with pytest.raises(ccd.InputError, match="seconds"):
        lags(dt=dt)


@given(st.floats(0.01, 100), st.sampled_from([np.float32, np.float16]))
def test_times_cover_the_horizon_to_their_own_precision(end, kind):
    signal = ccd.Signal(np.linspace(0, end, 4, dtype=kind), np.ones(4))
    assert signal(0.0) == signal(end) == 1
    assert not signal.covers(end * (1 + 3 * float(np.finfo(kind).eps)))
    assert not ccd.Signal([0, end], [1, 1]).covers(end * (1 + 1e-8))


def first_wind(x, u, d, w):
    return u[0] + w[0] - x


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("w", dict(w_target=ROWS, x0=np.ones((3, 2)))),
        ("w", dict(w_target=np.array(ROWS))),
        ("w", dict(w_target=pd.DataFrame(ROWS))),
        ("w", dict(w_target=[ccd.Free(ROWS[:2])], x_target=[0, 0])),
        ("w", dict(w_target=ROWS[:2], x0=np.eye(2), dynamics=lambda x, u, d, w: u + w - x)),
        ("u", dict(u_target=ROWS)),
    ],
)
def test_rows_of_a_target_that_may_be_cases_are_warned_of(name, changes):
    problem = lags(**dict(dynamics=first_wind, x_target=ccd.Free([0, 0])) | changes)
    with pytest.raises(ccd.ResultWarning, match=rf"{name}_target has \d rows"):  # as an error
        problem.equilibrium([])


@pytest.mark.parametrize(
    "changes",
    [
        dict(),
        dict(dynamics=lambda x, u, d, w: u + w[1] - w[0] - x, x0=np.eye(2)),
        dict(dynamics=first_wind, sensor=lambda x, u, d, w: x[0] + w[1], controller=ccd.PID(1)),
        dict(dynamics=first_wind, noise=[1, 0]),
        dict(dynamics=first_wind, w_target=np.zeros((2, 1))),
    ],
)
def test_a_column_that_is_one_vector_is_taken_quietly(changes):
    problem = lags(**dict(w_target=ROWS[:2], x_target=ccd.Free([0, 0])) | changes)
    assert problem.linearize([]).closed.B.shape == (2, 2)


def test_rows_that_replace_a_vector_are_warned_of():
    problem = lags(dynamics=first_wind, u_target=[ccd.Free()], dt=None, steps=None)
    problem.equilibrium([])
    with pytest.warns(ccd.ResultWarning, match="w_target has 2 rows"):
        assert problem.replace(w_target=ROWS[:2]).equilibrium([])[1] == pytest.approx([-8])


@pytest.mark.parametrize("rows", [lambda d: ROWS, [lambda d: ROWS], [[1, 2], [3, 4]]])
def test_other_rows_are_refused(rows):
    with pytest.raises(ccd.InputError, match="w_target"):
        lags(dynamics=first_wind, w_target=rows).cost([])
