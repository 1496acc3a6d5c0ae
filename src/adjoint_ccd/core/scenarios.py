"""The conditions over which a machine must work."""

import reprlib
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from adjoint_ccd.arrays import as_seed, count
from adjoint_ccd.core import summaries
from adjoint_ccd.core.design import Named, entry_names, flat, shown
from adjoint_ccd.core.scenario_table import (
    as_column,
    as_nominal,
    as_weights,
    read_table,
    require_one_order,
)
from adjoint_ccd.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

MOST_SHOWN = 8  # entries of a scenario in a message
MOST_COMBINATIONS = 10**7  # One evaluation of a larger grid would take days.


class Scenarios:
    """A table of the conditions over which a machine must work. Each row is one scenario.

    Give it to a `Problem` as `scenarios`. A scenario's entries then join the design in d, so your
    functions read `d["wind"]` as they read a design variable. Gradients are in the design alone.

    An entry that is not in `nominal` is *known* to the controller. The target and the gains follow
    it, which makes a gain schedule. An entry in `nominal` is *unknown*. The target and the
    controller are then those of its nominal value, and the plant has its true value. See
    docs/how-to/scenarios.md.

    `len(scenarios)` is the number of scenarios, and `scenarios[i]` is a dict of the values of
    scenario i. The table is copied, and cannot be changed afterwards.

    Args:
        table: A dict from each name to a list with a value for each scenario, or a pandas
            DataFrame with a row for each scenario. In a dict, a value may also be an array. A
            DataFrame's columns of words are left out. Its index, or else the first such column,
            labels the scenarios in messages and tables.
        weights: A weight for each scenario, in the order of the rows, or the name of the column
            that holds the weights. They may not be negative, and are scaled to add up to 1. By
            default they are equal.
        nominal: A dict with the value that the controller assumes for each unknown entry. By
            default all entries are known.

    Attributes:
        weights: The scaled weights, with shape (scenarios,).
        nominal: The nominal values by name.

    Raises:
        InputError: The table is empty, has a NaN or text among its numbers, or has
            columns of unequal length. Or a
            weight is negative, or `nominal` names no column.

    Examples:
        The controller is told the wind speed, and assumes that the mass is 1.

        >>> import adjoint_ccd as ccd
        >>> scenarios = ccd.Scenarios(
        ...     {"wind": [8, 12, 16], "mass": [1.0, 1.2, 0.9]},
        ...     weights=[2, 1, 1], nominal={"mass": 1.0},
        ... )
        >>> print(len(scenarios), scenarios[1], scenarios.weights)
        3 {'wind': 12.0, 'mass': 1.2} [0.5  0.25 0.25]
    """

    def __init__(
        self, table: Any, weights: Any = None, nominal: Mapping[str, Any] | None = None
    ) -> None:
        self._columns, self._labels = read_table(table)
        require_one_order([*(table.values() if isinstance(table, Mapping) else [table]), weights])
        self._numbers = np.arange(len(next(iter(self._columns.values()))))  # see `_take`
        if isinstance(weights, str):
            if weights not in self._columns or len(self._columns) == 1:
                raise InputError(
                    f"weights={weights!r} must name one of the table's columns, and leave another "
                    f"one. The table has {list(self._columns)}."
                )
            weights = self._columns.pop(weights)
        self._weights = as_weights(weights, len(self))
        self._nominal = as_nominal(nominal, self._columns)

    @classmethod
    def grid(
        cls, values: Mapping[str, Any], nominal: Mapping[str, Any] | None = None
    ) -> "Scenarios":
        """Make a scenario of every combination of some values, all with the same weight.

        Args:
            values: A dict from each name to the list of its values. The last name varies fastest.
            nominal: The values that the controller assumes, as in `Scenarios`.

        Returns:
            A `Scenarios`.

        Raises:
            InputError: A list is empty or has a NaN, or there are over ten million combinations.

        Examples:
            >>> corners = ccd.Scenarios.grid({"k": [1, 2], "m": [10, 20, 30]})
            >>> print(len(corners), corners[1])
            6 {'k': 1.0, 'm': 20.0}
        """
        _require_dict("grid", values, '{"k": [0.5, 1, 2]}')
        axes = {name: as_column(name, each) for name, each in values.items()}
        if (size := prod(shape := [len(axis) for axis in axes.values()])) > MOST_COMBINATIONS:
            raise InputError(
                f"The grid has {size:.3g} combinations, which is too many to evaluate. Give fewer "
                "values, or use Scenarios.sample."
            )
        places = np.indices(shape).reshape(len(shape), size)
        columns = {name: axes[name][rows] for name, rows in zip(axes, places, strict=True)}
        return cls(columns, nominal=nominal)

    @classmethod
    def sample(
        cls,
        distributions: Mapping[str, Any],
        n: int,
        seed: int = 0,
        nominal: Mapping[str, Any] | None = None,
    ) -> "Scenarios":
        """Draw scenarios of equal weight from independent probability distributions.

        The draws are scrambled Sobol points, passed through each distribution's quantile function
        (Owen, Scrambling Sobol and Niederreiter-Xing points, 1998). They cover the range more
        evenly than random draws do, most of all if n is a power of two.

        Args:
            distributions: A dict from each name to a distribution of one variable from
                `scipy.stats`, such as `scipy.stats.norm(1, 0.1)`.
            n: The number of scenarios.
            seed: The seed of the scrambling, a whole number that is 0 by default. Another seed
                gives fresh scenarios, on which to test a design.
            nominal: The values that the controller assumes, as in `Scenarios`.

        Returns:
            A `Scenarios`.

        Raises:
            InputError: A value is not such a distribution, or `n` or `seed` is not a whole number.

        Examples:
            Each quarter of the range gets one of four points.

            >>> from scipy import stats
            >>> drawn = ccd.Scenarios.sample({"k": stats.uniform(0, 4)}, 4)
            >>> sorted(int(scenario["k"]) for scenario in drawn)
            [0, 1, 2, 3]
        """
        from scipy.stats import qmc

        _require_dict("sample", distributions, '{"k": scipy.stats.norm(1, 0.1)}')
        n, sobol = count("n", n), qmc.Sobol(len(distributions), rng=as_seed(seed))
        points = sobol.random_base2((n - 1).bit_length())[:n]
        pairs = zip(distributions.items(), points.T, strict=True)
        return cls({name: _quantiles(name, law, q) for (name, law), q in pairs}, nominal=nominal)

    @property
    def weights(self) -> np.ndarray:
        return self._weights.copy()

    @property
    def nominal(self) -> dict[str, Any]:
        return shown(self._nominal)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, i: int) -> dict[str, Any]:
        if not isinstance(i, int | np.integer):
            raise InputError(
                f"Scenarios take the number of one scenario as an index, got {i!r}. For a column "
                "or several rows, use scenarios.to_frame()."
            )
        return shown({name: column[i] for name, column in self._columns.items()})

    def __repr__(self) -> str:
        return summaries.scenarios(self)

    def to_frame(self) -> "pd.DataFrame":
        """Make a pandas table with a row for each scenario.

        To tabulate a metric, add its values, as in `scenarios.to_frame().assign(peak=metric(d))`.
        To make scenarios of the table again, give `weights="weight"`.

        Returns:
            A `pandas.DataFrame` with a column for each entry, and then the column `weight`. If an
            entry has that name, the weights are under `weight (result)`.

        Examples:
            >>> print(scenarios.to_frame())
               wind  mass  weight
            0   8.0   1.0    0.50
            1  12.0   1.2    0.25
            2  16.0   0.9    0.25
        """
        return self._frame()

    def _frame(self, **results: Any) -> "pd.DataFrame":
        """The table, with these further columns."""
        import pandas as pd

        entries = flat(self._columns, (len(self),))
        table = pd.DataFrame(entries, index=self._labels, columns=entry_names(self[0]))
        for name, values in ({"weight": self.weights} | results).items():
            table[f"{name} (result)" if name in table else name] = values
        return table

    def _joined(self, d: Mapping[str, Any], i: Any, is_true: bool = True) -> Named:
        """The design with the entries of scenario i, as they are or as the controller assumes."""
        entries = {name: column[i, ...] for name, column in self._columns.items()}
        return Named({**d, **entries, **({} if is_true else self._nominal)}, conditions=entries)

    @cached_property
    def _groups(self) -> np.ndarray:
        """A number for each scenario. Scenarios with the same known entries get the same one."""
        known = {name: each for name, each in self._columns.items() if name not in self._nominal}
        rows = np.column_stack([np.zeros(len(self)), flat(known, (len(self),))])
        _, firsts, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return firsts[groups.ravel()]

    def _take(self, rows: np.ndarray) -> "Scenarios":
        """Some of the scenarios, which keep their numbers in messages."""
        part, weights = copy(self), self._weights[rows]
        part._columns = {name: column[rows] for name, column in self._columns.items()}
        part._labels = self._labels and [self._labels[i] for i in rows]
        vars(part).pop("_groups", None)
        part._numbers = self._numbers[rows]
        part._weights = as_weights(weights, len(rows)) if weights.any() else weights
        return part

    def _name(self, i: int) -> str:
        """Such as "scenario 1 (wind = 12, mass = 1.2 with nominal 1)"."""

        def text(value: Any) -> str:
            return np.array2string(value, threshold=MOST_SHOWN, formatter={"all": "{:.6g}".format})

        parts = [
            f"{name} = {text(column[i, ...])}"
            + (f" with nominal {text(self._nominal[name])}" if name in self._nominal else "")
            for name, column in list(self._columns.items())[:MOST_SHOWN]
        ]
        label = f", labelled {reprlib.repr(self._labels[i])}" if self._labels else ""
        more = ", ..." * (len(self._columns) > MOST_SHOWN)
        return f"scenario {self._numbers[i]}{label} ({', '.join(parts)}{more})"

    def _design(self, d: Any) -> Named:
        """Check that the entries can join this design."""
        if not isinstance(d, Mapping) and d.size:
            raise InputError(
                "With scenarios, the design must be a dict, because their entries join it by name. "
                'Give it as {"name": value}, or as {} if there is nothing to design.'
            )
        d = d if isinstance(d, Mapping) else Named()
        if both := [name for name in d if name in self._columns]:
            raise InputError(
                f"{both[0]!r} is the name of a design variable and of a column of the scenarios. "
                "Rename one. To vary a design variable, give the scenarios a factor or an offset, "
                f"and write d[{both[0]!r}] * d['factor'] in your functions."
            )
        return d


def _require_dict(method: str, given: Any, example: str) -> None:
    if not (isinstance(given, Mapping) and given):
        raise InputError(f"Scenarios.{method} takes a dict such as {example}; got {given!r}.")


def _quantiles(name: str, distribution: Any, levels: np.ndarray) -> np.ndarray:
    """SciPy's older distributions call the quantile function `ppf`, and its newer ones `icdf`."""
    try:
        quantile = getattr(distribution, "ppf", None) or distribution.icdf
        values = np.nan if np.ndim(quantile(0.5)) else quantile(levels)
    except (AttributeError, TypeError, ValueError):
        values = np.nan
    if np.shape(values) != levels.shape or not np.isfinite(values).all():
        raise InputError(
            f"{name!r} needs a distribution of one variable from scipy.stats, with valid "
            f"parameters, such as scipy.stats.norm(1, 0.1); got {distribution!r}."
        )
    return np.asarray(values)
