"""A double pendulum on a cart in MuJoCo's MJX. It needs `pip install mujoco-mjx`.

The design is the three masses and the two lengths.
"""

import jax.numpy as jnp
import mujoco
from mujoco import mjx
from plants import PENDULUM

import adjoint_ccd as ccd

XML = """
<mujoco>
  <option><flag contact="disable"/></option>
  <worldbody>
    <body name="cart">
      <joint name="slide" type="slide" axis="1 0 0"/>
      <inertial pos="0 0 0" mass="1" diaginertia="0.01 0.01 0.01"/>
      <body name="lower">
        <joint type="hinge" axis="0 1 0"/>
        <inertial pos="0 0 0.3" mass="0.3" diaginertia="0.01 0.01 0.001"/>
        <body name="upper" pos="0 0 0.6">
          <joint type="hinge" axis="0 1 0"/>
          <inertial pos="0 0 0.2" mass="0.2" diaginertia="0.003 0.003 0.001"/>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator><motor joint="slide"/></actuator>
</mujoco>
"""


def problem():
    model = mjx.put_model(mujoco.MjModel.from_xml_string(XML))
    data = mjx.make_data(model)

    def dynamics(x, u, d):
        masses, lengths = d[:3], d[3:]
        rods = masses[1:] * lengths**2 / 12
        sized = model.replace(
            body_mass=model.body_mass.at[1:].set(masses),
            body_pos=model.body_pos.at[3, 2].set(lengths[0]),
            body_ipos=model.body_ipos.at[2:, 2].set(lengths / 2),
            body_inertia=model.body_inertia.at[2:, :2].set(rods[:, None]),
        )
        moved = mjx.forward(sized, data.replace(qpos=x[:3], qvel=x[3:], ctrl=u))
        return jnp.concatenate([x[3:], moved.qacc])

    _, x_target, x0, Q, S, dt, steps = PENDULUM
    return ccd.Problem(dynamics, x_target, [0.0], Q, S, x0, dt, steps)
