import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from adjoint_ccd.plants.quadrotor_model import Model
from adjoint_ccd.rotor.curvature import reduced_hessian


def test_the_reduced_hessian_is_that_of_the_load_with_the_root_put_in():
    def function(phi, a, b, c):
        return jnp.sin(phi) * b + phi * c**2, a * phi**2 - b * c

    def solved(inputs):
        a, b, c = inputs
        return function(jnp.sqrt(b * c / a), a, b, c)[0]

    a, b, c = inputs = np.array([[1.0, 2.0], [0.5, 3.0], [4.0, 0.7]])
    found = jax.jit(reduced_hessian, static_argnums=0)(function, np.sqrt(b * c / a), *inputs)
    assert_allclose(found, jax.jit(jax.vmap(jax.hessian(solved), 1, 2))(inputs), rtol=1e-12)


def test_the_thrusts_second_derivatives_agree_with_differences_of_the_first():
    model = Model(elements=5, control_points=4)
    rotor, shape = model.rotor, np.array([np.linspace(0.04, 0.01, 5), np.linspace(0.5, 0.15, 5)])
    motion = np.array([[500.0, 0.3, 2.0], [450.0, 1.5, -1.0]])
    random = np.random.default_rng(0)
    change = tuple(each * random.normal(size=each.shape) for each in (motion, shape))

    def gradient(motion, shape):
        solution = rotor.solve(*jax.lax.stop_gradient((motion, shape)), None)
        return jax.grad(lambda *at: rotor.thrust(*at, solution).sum(), (0, 1))(motion, shape)

    @jax.jit
    def along(step):
        return jax.jvp(gradient, (motion + step * change[0], shape + step * change[1]), change)

    for found, ahead, behind in zip(along(0.0)[1], along(1e-6)[0], along(-1e-6)[0], strict=True):
        assert_allclose(found, (ahead - behind) / 2e-6, rtol=1e-6)
