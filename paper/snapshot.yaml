# The results that `check` compares with paper/snapshot/, and each column's absolute tolerance. It
# has every column that the report shows, in its text, a table or a figure. A tolerance may differ
# by row: then it is given by the row's first cell, with "*" for all other rows.
#
# Analyses may differ by round-off between machines. What follows from an optimum may differ by as
# much as the optimizer's tolerance leaves the design open. Settings and names may not differ.

cartpole/parameters.csv: {parameter: 0, value: 1e-9, unit: 0}
# A difference over a step of 1e-6 magnifies the round-off of the cost a million times.
cartpole/derivatives.csv: {variable: 0, adjoint: 1e-7, finite_difference: 5e-4, relative_error: 3e-6}
cartpole/cost_grid.csv: {m: 1e-9, M: 1e-9, L: 1e-9, cost: 1e-5, mass_margin: 1e-9}
cartpole/optimum.csv: {variable: 0, unit: 0, baseline: 1e-9, optimal: 1e-5}
cartpole/optimization.csv: {baseline_cost: 1e-5, optimal_cost: 1e-2, reduction_percent: 5e-5}
# The path is SLSQP's, so it is not compared under another optimizer.
cartpole/iterates.csv: {"variable:m": 1e-5, "variable:M": 1e-5}
cartpole/response.csv:
  design: 0
  t: 1e-9
  "state:x": 1e-3
  "state:v": 1e-3
  "state:theta": 1e-4
  "state:omega": 1e-4
  "control:force": 1e-3
  accumulated_cost: 1e-2

quadrotor/parameters.csv: {parameter: 0, value: 1e-9, unit: 0}
quadrotor/derivatives.csv: {variable: 0, adjoint: 1e-8, finite_difference: 1e-7, relative_error: 1e-7}
quadrotor/pareto.csv:
  epsilon: 0
  hover_power_w: 1e-5
  lqr_cost: 2e-4
  metric_increase_percent: 2e-5
  cost_reduction_percent: 5e-3
quadrotor/pareto_designs.csv: {epsilon: 0, variable: 0, lower: 1e-9, upper: 1e-9}
quadrotor/control_weight.csv:
  epsilon: 0
  hover_speed_rad_s: 0.5
  lqr_cost: 2e-4
  retuned_cost: 5e-3
  cost_reduction_percent: 5e-3
  retuned_reduction_percent: 0.07
  relative_reduction_percent: 5e-3
quadrotor/blades.csv: {epsilon: 0, radius_m: 1e-9, chord_m: 1e-4, twist_deg: 0.05}
quadrotor/pareto_responses.csv:
  epsilon: 0
  t: 1e-9
  "state:x": 1e-4
  "state:y": 1e-4
  "state:theta": 1e-4
  "state:vx": 1e-4
  "state:vy": 1e-4
  "state:omega": 1e-4

# This also holds each claim to its published value and tolerance.
claims.csv:
  claim: 0
  published: 1e-9
  tolerance: 1e-12
  comparison: 0
  statement: 0
  place: 0
  # The count of agreeing digits is itself round-off. Its claim gives it a lower limit.
  reproduced: {"*": 5e-5, quadrotor_reduction: 5e-3, agreeing_digits: 1.5}
