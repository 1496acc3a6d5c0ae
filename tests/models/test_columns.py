"""Users' functions may return columns, as SymPy's do."""

import jax.numpy as jnp
import numpy as np
import pytest

import adjoint_ccd as ccd

DESIGN = [2.0, 0.5]
FUNCTIONS = {
    "dynamics": lambda x, u, d, w: [x[1], u[0] + w[0] - d[0] * jnp.sin(x[0]) - d[1] * x[1]],
    "sensor": lambda x, u, d, w: [x[0] + w[1]],
    "outputs": lambda x, u, d, w: [d[0] * x[0], x[1]],
}


def pose(shape, names=tuple(FUNCTIONS), **options):
    def shaped(function):
        return lambda *arguments: jnp.array(function(*arguments)).reshape(shape)

    functions = {name: shaped(FUNCTIONS[name]) for name in names}
    target = dict(x_target=[0, 0], u_target=[0], w_target=[0, 0])
    return ccd.Problem(**functions, **target, Q=1, S=1, x0=[0.5, 0], dt=0.1, steps=10, **options)


@pytest.mark.parametrize(
    "options",
    [
        dict(controller=ccd.LQG(), noise=1, mass=[[1, 0], [0.5, 2]]),
        dict(names=["dynamics", "outputs"], sparse=True, integrator="sdirk2"),
    ],
    ids=["dense", "sparse"],
)
def test_columns_give_what_vectors_give(options):
    columns, vectors = (pose(shape, **options).analyze(DESIGN) for shape in [(-1, 1), (-1,)])
    for name in ["cost", *"xuyz"]:
        np.testing.assert_array_equal(getattr(columns, name), getattr(vectors, name), strict=True)


@pytest.mark.parametrize("shape", [(3, 1), (1, 2), (2, 2), (2, 1, 1)])
def test_other_shapes_are_refused_as_they_were_given(shape):
    problem = ccd.Problem(lambda x, u, d: jnp.full(shape, u[0]), [0, 0], [0], 1, 1)
    with pytest.raises(ccd.InputError, match=r"must return shape \(2,\)") as refusal:
        problem.equilibrium(DESIGN)
    assert f"got shape {shape}" in str(refusal.value)
