"""A quarter-car with an active suspension: choose its spring and damper with its controller.

A soft spring rides well but sags. Run this file with `python`, or with `adjoint-ccd study`.
"""

import jax.numpy as jnp

import adjoint_ccd as ccd

BODY, WHEEL, TYRE, GRAVITY = 300.0, 40.0, 180e3, 9.81  # kg, kg, N/m, m/s^2


def dynamics(x, u, d):
    travel, body_speed, tyre, wheel_speed = x  # the springs' compressions, and upward speeds
    closing = wheel_speed - body_speed
    strut = d["stiffness"] * travel * (1 + (travel / 0.3) ** 2) + d["damping"] * closing + u[0]
    wheel = (TYRE * tyre - strut) / WHEEL - GRAVITY
    return jnp.array([closing, strut / BODY - GRAVITY, -wheel_speed, wheel])


def after_a_bump(d):
    """At rest on the springs, when the road steps up by 3 cm."""
    load = BODY * GRAVITY / (0.3 * d["stiffness"])
    sag = 0.3 * 2 / 3**0.5 * jnp.sinh(jnp.arcsinh(1.5 * 3**0.5 * load) / 3)  # the cubic's root
    return [sag, 0.0, (BODY + WHEEL) * GRAVITY / TYRE + 0.03, 0.0]


problem = ccd.Problem(
    dynamics,
    x_target=[ccd.Free(0.1), 0.0, ccd.Free(0.02), 0.0],  # the sag depends on the design
    u_target=[0.0],
    Q=[100.0, 100.0, 1000.0, 0.1],
    S=1e-5,
    x0=after_a_bump,
    dt=0.002,
    steps=1500,
    integrator="rk4",
    names={"x": ["travel", "body speed", "tyre", "wheel speed"], "u": ["force"]},
)
study = ccd.Study(
    problem,
    variables={
        "stiffness": ccd.Variable(20e3, lower=8e3, upper=40e3, unit="N/m"),
        "damping": ccd.Variable(2500.0, lower=100.0, upper=5000.0, unit="N s/m"),
    },
    steady_metric=problem.steady_metric(lambda x, u, d: x[0]),
    metric_name="sag_m",
)

if __name__ == "__main__":
    best = ccd.optimize(problem, study.start, study.bounds)
    print(best)
    axes = problem.analyze(study.start).plot(label="Start")
    problem.analyze(best.design).plot(axes, label="Optimum")
    axes[0].figure.savefig("suspension.png")
