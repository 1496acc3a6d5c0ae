#import "../common.typ": *

#let compared = rows("crosscheck/differences")
#let key(row) = (row.tool, row.study, row.quantity)
#let groups = compared.map(key).dedup().map(each => compared.filter(row => key(row) == each))
#let agree(group) = group.all(row => row.passed == "True")
#let (optimizer, rotor) = compared.map(row => row.tool).dedup()
#let tools = (
  IPOPT: [IPOPT @ipopt through pyOptSparse @pyoptsparse, the interface that the paper uses],
  SLSQP: [SciPy's SLSQP @slsqp],
  CCBlade: [CCBlade @ccblade in OpenMDAO @openmdao, as in the paper],
  JAX: [our own rotor code],
)
#let quantities = (
  design: [Optimal $m$, $M$ and $L$],
  lqr_cost: [LQR cost],
  hover_power_w: [Hover power],
  gradient: [Gradient of the last blade's cost],
)

= Cross-check on the paper's tools <crosscheck>

The cart-pole's optimization and the whole front were repeated with #tools.at(optimizer). The blades
of @front were then flown on #tools.at(rotor).
#if agree(compared) [All #compared.len() values agree within their tolerances] else [
  *Of #compared.len() values, #compared.filter(row => row.passed != "True").len() differ by more than
  their tolerance*
] (@differences). The file `paper/crosscheck.yaml` gives the reason for each tolerance.

#figure(
  ruled(
    ([Other tool], [Plant], [Quantity], [Values], [Largest difference], [Tolerance], [Verdict]),
    groups.map(group => {
      let (tool, study, quantity, tolerance, ..) = group.first()
      (
        tool,
        (cartpole: [Cart-pole], quadrotor: [Quadrotor]).at(study),
        quantities.at(quantity),
        str(group.len()),
        scientific(calc.max(..group.map(row => float(row.difference)))),
        scientific(tolerance),
        if agree(group) [agrees] else { text(fill: rgb("#d55e00"), strong[differs]) },
      )
    }),
    align: (left, left, left, right, right, right, left),
  ),
  caption: [
    Differences from this report's results, relative to each value, or for the gradient to its
    largest entry.
  ],
) <differences>
