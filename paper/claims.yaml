# What the paper claims. workflow/scripts/claims.py measures each claim on the results.
#
# A number's tolerance is half a unit of its last printed digit, or one unit where the paper
# truncates. `comparison` is `equal` unless given. A claim without a published number is a
# test, which holds or does not.
#
# `settings` are the study's sections of config.yaml that bear on the claim. If one of them is not
# the paper's, a claim that does not hold counts as not tested, and never as missed.

derivative_m:
  study: cartpole
  settings: [model, gradient_check]
  statement: Derivative of the cart-pole's cost with respect to m
  place: Table 2
  published: 716.012631
  tolerance: 1e-6
derivative_M:
  study: cartpole
  settings: [model, gradient_check]
  statement: Derivative of the cart-pole's cost with respect to M
  place: Table 2
  published: 766.693430
  tolerance: 1e-6
derivative_L:
  study: cartpole
  settings: [model, gradient_check]
  statement: Derivative of the cart-pole's cost with respect to L
  place: Table 2
  published: 172.732323
  tolerance: 1e-6
agreeing_digits:
  study: cartpole
  settings: [model, gradient_check]
  # The paper has 5 to 7. Round-off decides how many beyond the fifth, so only that end is a claim.
  statement: Digits to which adjoint and forward differences agree, at worst (the paper has 5 to 7)
  place: Section 4.1.2
  published: 5
  tolerance: 0
  comparison: at_least
optimum_m:
  study: cartpole
  settings: [model, stopping]
  statement: Optimal pole mass m, in kg
  place: Table 3
  published: 1.0
  tolerance: 0.05
optimum_M:
  study: cartpole
  settings: [model, stopping]
  statement: Optimal cart mass M, in kg
  place: Table 3
  published: 2.5
  tolerance: 0.05
optimum_L:
  study: cartpole
  settings: [model, stopping]
  statement: Optimal pole length L, in m
  place: Table 3
  published: 1.0
  tolerance: 0.05
cartpole_reduction:
  study: cartpole
  settings: [model, stopping]
  statement: Reduction of the cart-pole's cost, in %
  place: Section 4.2.2
  published: 76.79
  tolerance: 0.005
quadrotor_reduction:
  study: quadrotor
  settings: [model, stopping]
  statement: Reduction of the quadrotor's cost at epsilon 0.03, in %
  place: Section 4.3.3
  published: 10
  tolerance: 0.5
quadrotor_power_increase:
  study: quadrotor
  settings: [model, stopping]
  statement: Rise of hover power at epsilon 0.03, in %
  place: Section 4.3.3
  published: 3
  tolerance: 0.5
monotone_front:
  study: quadrotor
  settings: [model, stopping, epsilons]
  statement: Along the front, power rises and cost falls with epsilon
  place: Section 4.3.3
sequential_worst:
  study: quadrotor
  settings: [model, stopping, epsilons]
  # Least also against fresh searches for low power, one from each co-designed blade.
  statement: The sequential design has the least power and the highest cost
  place: Section 4.3.3
inboard_chord_at_bound:
  study: quadrotor
  settings: [model, stopping, epsilons]
  statement: Inboard, every blade's chord reaches its upper bound
  place: Section 4.3.3
outboard_chord_rises:
  study: quadrotor
  settings: [model, stopping, epsilons]
  statement: The mean chord of the blade's outer half rises with epsilon
  place: Section 4.3.3
outboard_twist_rises:
  study: quadrotor
  settings: [model, stopping, epsilons]
  statement: The mean twist of the blade's outer half rises with epsilon
  place: Section 4.3.3
faster_recovery_in_y:
  study: quadrotor
  settings: [model, stopping, epsilons]
  statement: The altitude error, integrated over time, falls with epsilon
  place: Section 4.3.3
