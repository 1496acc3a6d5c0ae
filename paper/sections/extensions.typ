#import "../common.typ": *

#let (controllers: given, disturbances: drawn) = settings.extensions
#let laws = rows("extensions/controllers")
#let design(row) = (row.m, row.M, row.L).map(value => fixed(value, 2))
#let cost(name) = float(laws.find(row => row.controller == name).optimal_cost)
#let starts = rows("extensions/disturbances")
#let mean(blade) = starts.map(row => float(row.at(blade))).sum() / starts.len()
#let below(blade, other) = 100 * (1 - mean(blade) / mean(other))
#let savings = starts.map(row => float(row.single) - float(row.many))
#let saving = mean("single") - mean("many")
#let spread = calc.sqrt(savings.map(s => calc.pow(s - saving, 2)).sum()) / starts.len()

= Beyond the paper

*Other controllers.* The cart-pole is co-designed under each controller, with its force limited to
#short(given.force_limit)~N and RK4 steps of #short(given.dt)~s (@laws, @forces). Sampled LQR and
MPC act every #short(given.period)~s, and MPC plans #given.horizon moves @mpc. H-infinity @hinfinity has
$gamma = #short(given.gamma)$ against a force on the cart. Each search starts from
$(m, M, L) = #short(given.start)$, since so small a force may not catch the paper's baseline.

#if laws.map(design).dedup().len() == 1 [
  Every controller leads to the same design, so here the choice of controller does not change the plant.
] else [The optimal design depends on the controller.]
The limit raises LQR's cost by #fixed(100 * (cost("LQR") / cost("LQR, no limit") - 1), 1)~%.
#if calc.abs(cost("MPC") / cost("Sampled LQR") - 1) < 1e-6 [
  MPC gains nothing over clipped sampled LQR.
] else [MPC's cost is #fixed(100 * cost("MPC") / cost("Sampled LQR"), 1)~% of clipped sampled LQR's.]
#if cost("H-infinity") < cost("LQR") [
  H-infinity costs less than LQR, which is optimal only for the linear plant without a limit.
]

#figure(
  ruled(
    ([Controller], [$m$ (kg)], [$M$ (kg)], [$L$ (m)], [Start cost], [Optimal cost], [Peak force (N)], [On the limit (s)]),
    laws.map(row => (
      row.controller,
      ..design(row),
      fixed(row.start_cost, 0),
      fixed(row.optimal_cost, 0),
      fixed(row.peak_force_n, 1),
      fixed(row.time_on_limit_s, 2),
    )),
    align: (left,) + (right,) * 7,
  ),
  caption: [The optimal cart-pole under each controller.],
) <laws>

#figure(
  picture("extensions_controllers", width: 88%),
  caption: [The first two seconds under each controller.],
) <forces>

*Many disturbances.* The paper designs its blade for one start. We design one for the mean cost over
#drawn.design_count starts, drawn uniformly between plus and minus the paper's, at
$epsilon = #short(drawn.epsilon)$. Both then fly from #starts.len() other starts (@many). Against the
sequential blade, the paper's lowers the mean cost by #fixed(below("single", "sequential"), 2)~% and
ours by #fixed(below("many", "sequential"), 2)~%. Ours is the better one from
#savings.filter(s => s > 0).len() of the starts. It saves #fixed(below("many", "single"), 2)~% of the
mean cost, with a standard error of #fixed(100 * spread / mean("single"), 2)~%.
#if calc.abs(below("many", "single")) < 1 [
  So the single disturbance was enough: designing for many makes next to no difference.
]

#figure(
  picture("extensions_disturbances", width: 88%),
  caption: [The blades, and the difference in cost from each start that neither was designed for.],
) <many>
