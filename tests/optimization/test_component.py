import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from openmdao.utils.assert_utils import assert_check_partials

import adjoint_ccd as ccd
from adjoint_ccd.plants import cartpole


@pytest.fixture(scope="module")
def plant():
    return cartpole.problem(dt=0.01, steps=100)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def alone(component):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("control", component, promotes=["*"])
    return problem.setup(force_alloc_complex=True)


@pytest.mark.parametrize("design", [[1, 5, 2], {"masses": [1, 5], "length": 2}])
def test_it_passes_check_partials(plant, design):
    problem = alone(ccd.CostComponent(plant, design))
    problem.run_model()
    assert problem["cost"] == plant.analyze([1, 5, 2]).cost
    checked = problem.check_partials(form="central", step=1e-5, out_stream=None)
    assert_check_partials(checked, atol=0, rtol=1e-7)


def test_totals_pass_through_a_larger_model_with_other_units(plant):
    problem = om.Problem(reports=False)
    rod = om.ExecComp("m = 0.005 * L", m={"units": "kg"}, L={"units": "cm"})
    problem.model.add_subsystem("rod", rod, promotes=["*"])
    control = ccd.CostComponent(plant, {"m": 1, "M": 5, "L": 2}, units={"m": "kg", "L": "m"})
    problem.model.add_subsystem("control", control, promotes=["*"])
    problem.model.set_input_defaults("L", 200.0, units="cm")
    problem.setup().run_model()
    gradient = plant.cost_and_gradient([1, 5, 2])[1]
    total = problem.compute_totals("cost", "L", return_format="array")
    assert_allclose(total, 0.005 * gradient[0] + 0.01 * gradient[2], rtol=1e-12)


def test_any_jax_function_will_do():
    problem = alone(ccd.CostComponent(lambda d: d @ d, [3, 4], output="square"))
    problem.run_model()
    assert problem["square"] == 25
    assert_allclose(problem.compute_totals("square", "d", return_format="array"), [[6, 8]])


def test_a_failed_analysis_is_an_error_of_both_libraries(plant):
    problem = alone(ccd.CostComponent(plant, np.zeros(3)))
    with pytest.raises(om.AnalysisError, match="NaN or infinite") as caught:
        problem.run_model()
    assert isinstance(caught.value, ccd.SolveError)


def test_complex_step_is_refused(plant):
    problem = alone(ccd.CostComponent(plant, [1, 5, 2]))
    problem.run_model()
    with pytest.raises(ccd.InputError, match="complex step"):
        problem.check_partials(method="cs", out_stream=None)


def test_units_for_an_unknown_input_are_refused(plant):
    with pytest.raises(ccd.InputError, match="length"):
        ccd.CostComponent(plant, [1, 5, 2], units={"length": "m"})


def refusing_below_half(d):
    """Its least value is at 1, and a first step from 3 lands far below that."""
    if d[0] < 0.5:
        raise ccd.SolveError("no equilibrium")
    return (d[0] - 1) ** 2, 2 * (d - 1)


def walled():
    return ccd.Metric(np.asarray, lambda d: refusing_below_half(d)[0], refusing_below_half)


def driven(driver, lower):
    problem = om.Problem(driver=driver, reports=False)
    problem.model.add_subsystem("control", ccd.CostComponent(walled(), [3.0]), promotes=["*"])
    problem.model.add_design_var("d", lower=lower, upper=4)
    problem.model.add_objective("cost")
    problem.setup().run_driver()
    return problem["d"]


def test_a_failed_analysis_ends_the_scipy_driver_and_both_remedies_work():
    with pytest.raises(om.AnalysisError, match="no equilibrium"):
        driven(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False), -4)
    assert_allclose(driven(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False), 0.5), 1)
    assert_allclose(ccd.optimize(walled(), [3.0], ([-4], [4])).design, 1, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_an_evolutionary_driver_goes_on_after_a_failed_analysis(monkeypatch):
    monkeypatch.setenv("DifferentialEvolutionDriver_seed", "1")
    driver = om.DifferentialEvolutionDriver(pop_size=8, max_gen=6)
    assert_allclose(driven(driver, -4), 1, atol=0.05)
