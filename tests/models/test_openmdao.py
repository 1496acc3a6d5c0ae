"""OpenMDAO models against their equations, worked by hand."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

import adjoint_ccd as ccd
from adjoint_ccd.models.external import openmdao_callbacks


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Heater(om.ExplicitComponent):
    """flow = count * gain * T**2, entry by entry."""

    def setup(self):
        self.add_input("T", 300.0, units="K")
        self.add_input("gain", np.ones(2), units="N")
        self.add_discrete_input("count", 1)
        self.add_output("flow", np.ones(2), units="W")
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        outputs["flow"] = discrete_inputs["count"] * inputs["gain"] * inputs["T"] ** 2


def heater(*changes):
    problem = om.Problem(reports=False)
    source = problem.model.add_subsystem("source", om.IndepVarComp())
    source.add_output("all", np.arange(4.0).reshape(2, 2), units="kN")
    source.add_output("T", 20.0, units="degF")
    problem.model.add_subsystem("heater", Heater(), promotes=["*"])
    for change in changes:
        change(problem.model)
    return problem.setup(force_alloc_complex=True)


T, GAIN = np.array([300.0]), np.array([2.0, 5.0])


def assert_heats(problem, inputs="T", design="gain", zero=0.0, force=1.0):
    value, jacobians = openmdao_callbacks(problem, inputs, design, "flow")
    v, d = T - zero, GAIN / force
    assert_allclose(value(v, d), GAIN * T**2, rtol=1e-13)
    expected = np.column_stack([2 * GAIN * T, force * T**2 * np.eye(2)])
    assert_allclose(np.hstack(jacobians(v, d)), expected, rtol=1e-13)


def defaults(model):
    model.set_input_defaults("T", 20.0, units="degC")
    model.set_input_defaults("gain", np.ones(2), units="kN")


def connections(model):
    model.connect("source.T", "T")
    model.connect("source.all", "gain", src_indices=[-1, 1], flat_src_indices=True)


def optimization(model):
    model.add_design_var("T", units="degF", ref=7.0)
    model.add_design_var("gain", indices=[1, 0], units="lbf")
    model.add_constraint("flow", indices=[1], upper=0, units="kW", scaler=3.0)


def sources_optimized(model):
    model.add_design_var("source.all", indices=[1], flat_indices=True, units="N")
    model.add_objective("flow", index=0, units="kW")


def approximated(model):
    model.approx_totals(method="cs")


@pytest.mark.parametrize(
    "changes",
    [
        [connections],
        [optimization],
        [connections, sources_optimized],
        [optimization, approximated],
    ],
)
def test_a_name_means_the_whole_variable_in_its_own_units(changes):
    assert_heats(heater(*changes))


def test_input_defaults_set_the_units_of_the_promoted_name_only():
    problem = heater(defaults, optimization)
    assert_heats(problem, zero=273.15, force=1000)
    assert_heats(problem, "heater.T", "heater.gain")


def test_inputs_promoted_with_indices_are_named_by_their_paths_in_the_group():
    group = om.Group()
    for name, index, units in (("a", 2, "m"), ("b", 0, "cm")):
        group.add_subsystem(name, om.ExecComp("y = x**2", x={"units": units}))
        group.promotes(name, inputs=["x"], src_indices=[index], src_shape=(3,))
    group.set_input_defaults("x", np.ones(3), units="km")
    value, jacobians = openmdao_callbacks(group, "a.x", "b.x", ["b.y", "a.y"])
    point = np.array([3.0]), np.array([5.0])
    assert_allclose(value(*point), [25, 9])
    assert_allclose(np.hstack(jacobians(*point)), [[0, 10], [6, 0]])


def test_an_input_can_be_read_in_its_own_units():
    value, jacobians = openmdao_callbacks(
        heater(connections), "source.T", "source.all", ["T", "gain"]
    )
    point = np.array([212.0]), np.arange(4.0)
    assert_allclose(value(*point), [373.15, 3000, 1000])
    expected = [[5 / 9, 0, 0, 0, 0], [0, 0, 0, 0, 1000], [0, 0, 1000, 0, 0]]
    assert_allclose(np.hstack(jacobians(*point)), expected)


@pytest.mark.parametrize(
    ("design", "message"),
    [("count", "'count' is discrete"), (["gain", "source.all"], "same entry of a source")],
)
def test_variables_that_cannot_be_varied_are_refused(design, message):
    with pytest.raises(ccd.InputError, match=message):
        openmdao_callbacks(heater(connections), "T", design, "flow")


def test_the_problem_stays_its_owners():
    problem = heater(optimization)
    value, _ = openmdao_callbacks(problem, "T", None, "flow")
    for count in (3, 4):
        problem.set_val("count", count)
        problem.set_val("gain", GAIN)
        assert_allclose(value(T + 1, np.zeros(0)), count * GAIN * 301**2)
        assert problem.get_val("T") == 300
        problem.setup(force_alloc_complex=True)


class Cubic(om.ImplicitComponent):
    """y + y**3 = k x, with a residual so large that only the relative tolerance can be met."""

    def setup(self):
        self.add_input("x")
        self.add_input("k")
        self.add_output("y")
        self.declare_partials("*", "*", method="cs")
        self.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1)
        self.linear_solver = om.DirectSolver()

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["y"] = 1e7 * (outputs["y"] + outputs["y"] ** 3 - inputs["k"] * inputs["x"])


def cubic_problem():
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("cubic", Cubic(), promotes=["*"])
    return problem.setup()


def assert_root(dynamics, y):
    assert_allclose(dynamics([(y + y**3) / 2], [], [2.0]), y, rtol=1e-9)


NAMES = {"states": "x", "design": "k", "rates": "y"}


def test_a_start_on_the_solution_does_not_fail():
    problem = cubic_problem()
    dynamics = ccd.from_openmdao(problem, **NAMES)
    for y in np.linspace(0.6, 1.6, 8):
        assert_root(dynamics, y)
        assert_root(dynamics, y)
        problem.set_val("y", y * (1 + 1e-15))  # as a run by its owner leaves it
        assert_root(dynamics, y)


def test_a_warm_start_reaches_what_a_cold_one_cannot():
    with pytest.raises(ccd.SolveError, match="failed to converge"):
        assert_root(ccd.from_openmdao(Cubic(), **NAMES), 16.0)
    dynamics = ccd.from_openmdao(Cubic(), **NAMES)
    for y in (2.0, 4.0, 8.0, 16.0):
        assert_root(dynamics, y)


def test_threads_get_right_numbers_and_leave_no_trace():
    shared = cubic_problem()
    models = [openmdao_callbacks(each, "x", "k", "y") for each in (shared, shared, Cubic())]

    def work(i):
        (value, jacobians), y = models[i % 3], 0.5 + i / 30
        point = np.array([(y + y**3) / 2]), np.array([2.0])
        assert_allclose(value(*point), y, rtol=1e-9)
        assert_allclose(jacobians(*point)[0], 2 / (1 + 3 * y**2), rtol=1e-8)

    filters, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == filters


def test_it_pickles_if_the_model_does():
    dynamics = ccd.from_openmdao(Cubic(), **NAMES)
    for _ in range(2):
        assert_root(dynamics, 1.2)
        dynamics = pickle.loads(pickle.dumps(dynamics))
    assert_root(dynamics, 1.3)
    with pytest.raises(pickle.PicklingError, match="group or component"):
        pickle.dumps(ccd.from_openmdao(cubic_problem(), **NAMES))


def test_a_component_that_moved_to_another_problem_is_refused():
    component = Cubic()
    first, second = (ccd.from_openmdao(component, **NAMES) for _ in range(2))
    assert_root(second, 1.2)
    with pytest.raises(ccd.InputError, match="another problem"):
        assert_root(first, 1.2)
