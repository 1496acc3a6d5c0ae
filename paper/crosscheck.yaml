# How far the target `crosscheck` lets a result differ on another tool, relative to its value.

# Each optimizer stops at a slope of 1e-6, with the constraints met to 1e-8 of the bounds' width.
optimizer:
  cartpole:
    # The optimum is a corner, so both are out by no more than the distance left to the limits.
    design: 1e-5
    lqr_cost: 1e-5
  quadrotor:
    hover_power_w: 1e-7  # It is the objective or an active constraint.
    # The power is flat round the sequential blade, so the blade is open by more than 1e-6, and
    # the cost is not flat there. This is the tolerance of paper/snapshot.yaml.
    lqr_cost: 3e-5

# Both codes solve the same residual on the same polar.
rotor:
  quadrotor:
    # Only the tolerances of their root finders differ.
    hover_power_w: 1e-9
    lqr_cost: 1e-9
    # Relative to its largest entry. CCBlade gives first derivatives only, so the second ones that
    # the Riccati adjoint needs are differences of those.
    gradient: 1e-6
