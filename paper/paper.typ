// The reproduction report. Build it with `snakemake --cores 4 paper/paper.pdf`.
#import "common.typ": *

#let title = [A reproduction of “Efficient Adjoint-based Design Optimization with Optimal Control”]
#set document(title: title, author: "The adjoint-ccd developers", date: none)
#set page(paper: "a4", margin: (x: 22mm, y: 22mm), numbering: "1")
#set text(size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true)
#set heading(numbering: "1")
#show math.equation.where(block: false): box
#show "OpenMDAO": box
#set table(inset: (x: 5pt, y: 3.2pt))
#show heading: set text(size: 12pt)
#show heading: set block(above: 1.5em, below: 0.8em)
#show table: set text(size: 9.5pt)
#show table: set par(justify: false)
#show figure: set block(spacing: 1.4em)
#show figure.caption: set text(size: 9.5pt)
#show figure.where(kind: table): set figure.caption(position: top)

#let claims = rows("claims")
#let claim(name) = claims.find(row => row.claim == name)
#let holds(row) = row.passed == "True"
#let changed = claims.map(row => row.changed_settings.split()).flatten().dedup()
#let record = json("/results/provenance.json")
#let optimization = rows("cartpole/optimization").first()
#let front = rows("quadrotor/pareto")
#let reweighted = rows("quadrotor/control_weight")
#let (slowest, unchanged) = (reweighted.last(), reweighted.first())
#let retuning-explains = (
  float(slowest.retuned_reduction_percent) > 0.9 * float(slowest.cost_reduction_percent)
    and float(slowest.cost_reduction_percent) > 0
)
#let (cartpole, quadrotor) = (settings.cartpole.model, settings.quadrotor.model)
#let untested = claims.filter(row => not holds(row) and row.changed_settings != "")
#let check = settings.cartpole.gradient_check
#let check-steps = if check.steps == none { cartpole.steps } else { check.steps }
#let worst-error(study) = scientific(
  calc.max(..rows(study + "/derivatives").map(row => float(row.relative_error))),
)
#let weight(diagonal) = if diagonal.dedup().len() == 1 {
  if diagonal.first() == 1 { $I$ } else { $#short(diagonal.first()) thin I$ }
} else [diag#short(diagonal)]
#let range-of(name) = {
  let (lower, upper, ..) = cartpole.at(name)
  $#short(lower) <= #math.italic(name) <= #short(upper)$
}
#let angles(values) = [(#values.map(v => if v == calc.pi { $pi$ } else { short(v) }).join[, ])]
#let side-by-side(..parts) = grid(columns: (1fr, 1fr), gutter: 5mm, ..parts)

#align(center, par(justify: false, text(16pt, hyphenate: false, title)))
#align(center)[The adjoint-ccd developers]

He, Kaneko, Howell, Li and Martins @paper showed how to get the gradient of a closed-loop cost with
respect to a plant's design from three small adjoint solves. The method and both case studies are
theirs. This report is not their paper, and they have not reviewed it. It records what a separate
implementation finds.

*#claims.filter(holds).len() of the #claims.len() claims hold*#if untested != () [, and
#untested.len() are not tested] (@verdicts).
The optimized cart-pole's cost is #fixed(optimization.reduction_percent, 2)~% below the baseline's,
against the published #claim("cartpole_reduction").published~%. The quadrotor's cost falls by
#fixed(front.last().cost_reduction_percent, 2)~% for #fixed(front.last().metric_increase_percent, 2)~%
more hover power, against the published #short(float(claim("quadrotor_reduction").published))~% for
#short(float(claim("quadrotor_power_increase").published))~%.
#if retuning-explains [
  We find that nearly all of this gain comes from weighting rotor speed in rad/s: the blade of least
  power gains #fixed(slowest.retuned_reduction_percent, 2)~% once its controller is retuned (@weight).
] else [@weight asks how much of this gain comes from weighting rotor speed in rad/s.]
The paper's text alone does not lead to
its figures: it omits settings (@omitted) and has misprints (@errata).

#if changed != () {
  block(stroke: 0.6pt + rgb("#d55e00"), inset: 7pt, width: 100%)[
    *The paper's claims were made for other settings.* This run changed
    #changed.map(key => raw(key)).join[, ], so a claim that does not hold here counts as not tested.
  ]
}

= Verdicts

A number's tolerance follows from the digits that the paper prints. A statement in words is tested
on the results as it is worded here. Places refer to the paper. Its nine figures and four tables
keep their numbers in this report, and those that we add have letters.

#let verdict(row) = {
  let place = row.place.replace("Section", "§")
  let word = if holds(row) [holds] else {
    text(fill: rgb("#d55e00"), strong(if row in untested [not~tested] else [missed]))
  }
  if row.comparison == "holds" { return (place, table.cell(colspan: 4, row.statement), word) }
  let tolerance = float(row.tolerance)
  let printed = if tolerance == 0 { 0 } else { calc.max(0, calc.floor(1e-9 - calc.log(tolerance))) }
  (
    place,
    row.statement,
    [#if row.comparison == "at_least" [≥ ]#fixed(row.published, printed)],
    fixed(row.reproduced, printed + 2),
    short(tolerance),
    word,
  )
}
#[
  #show figure: set block(breakable: true)
  #figure(
    ruled(
      ([Place], [Claim], [Published], [Reproduced], [Tolerance], [Verdict]),
      claims.map(verdict),
      columns: (auto, 1fr, auto, auto, auto, auto),
      align: (left, left, right, right, right, left),
    ),
    caption: [The paper's claims, one by one.],
    numbering: _ => "A",
  ) <verdicts>
]
#counter(figure.where(kind: table)).update(0)

= Method

A plant $dot(x) = r(x, u, d)$ has states $x$, controls $u$ and design variables $d$. One analysis is
three solves, each of which needs only those before it (@xdsm).

+ *Equilibrium.* The unknown entries of the target $(x^*, u^*)$ follow from $r(x^*, u^*, d) = 0$.
+ *Controller.* With $J = partial r slash partial x$ and $G = partial r slash partial u$ at the
  target, the linear quadratic regulator (LQR) @lqr with the weights $Q$ and $S$ has the gain $W$ of
  $ J^top P + P J - P G S^(-1) G^top P + Q = 0, quad W = -S^(-1) G^top P. $
+ *Trajectory.* From $e_0 = x_0 - x^*$, forward Euler advances the deviation from the target, and
  the cost $f$ sums over the $N$ steps of length $Delta t$:
  $
    e_k = e_(k-1) + Delta t thin r(x^* + e_(k-1), u^* + W e_(k-1), d), quad
    f = Delta t sum_(k=1)^N e_k^top (Q + W^top S W) e_k.
  $

The gradient takes the same stages backwards: a sweep from the last time step to the first, one
Lyapunov equation in the closed-loop matrix $J + G W$, and one transposed linear system for the
equilibrium. The size of none of these depends on the number of design variables.

#figure(
  picture("xdsm", width: 76%),
  placement: auto,
  caption: [
    One optimization as an extended design structure matrix (XDSM) @xdsm-format. Thick lines carry data from a
    block's row to another block's column. The thin line gives the order of the steps.
  ],
) <xdsm>

*Where this work differs from the paper.*

- *Optimizer.* The paper uses SNOPT @snopt through pyOptSparse @pyoptsparse. SNOPT needs a licence. This run used
  #if settings.optimizer == "SLSQP" [SLSQP @slsqp from SciPy @scipy.] else if settings.optimizer == "LSQP" [
    our own limited-memory SQP method.
  ] else [#settings.optimizer#if settings.optimizer.ends-with("IPOPT") [ @ipopt], through pyOptSparse.]
- *Rotor code.* The paper calls CCBlade @ccblade @bem in OpenMDAO @openmdao. #if quadrotor.backend == "ccblade" [So did this run.] else [
    This run used our own blade element momentum code in JAX @jax, with the same residual. It solves
    every section to a tolerance at every time step.
  ]
- *Airfoil polar.* #if quadrotor.polar.file == none [
    The NACA 0012 polar at a Reynolds number of 100,000 is from our own run of XFOIL @xfoil, not the authors' file.
  ] else [This run read #raw(quadrotor.polar.file.split(regex("[/\\\\]")).last()), not the package's own polar.]
- *Blade shape.* #if quadrotor.spline == "bspline" [
    Chord and twist are B-splines @splines, as the paper says. The authors' code has Akima splines @akima.
  ] else [Chord and twist are Akima splines @akima, as in the authors' code. The paper says B-splines @splines.]
- *Derivatives.* The first and second derivatives of $r$ come from automatic differentiation.

= Cart-pole

A force $u$ pushes a cart of mass $M$ along a track without friction (@cart). The cart carries a pole
of length $L$, whose mass $m$ is at its tip, under gravity $g$. The states are the cart's position $x$
and speed $v$, and the pole's angle $theta$ from hanging down and its rate $omega$. With
$s = sin theta$ and $c = cos theta$,
#math.equation(block: true, numbering: "(1)", $
  dot(v) = (F + m g s c) / (M + m s^2), quad
  dot(omega) = -((m + M) g s + c F) / (L (M + m s^2)), quad "where" F = u + m L omega^2 s.
$) <cart-motion>

The regulator brings $(x, v, theta, omega)$ from #angles(cartpole.x0) to the target
#angles(cartpole.x_target), where $u^* = 0$. All values are in SI units and radians. The weights are
$Q = #weight(cartpole.Q)$ and $S = #short(cartpole.S)$, and the cost is summed over #cartpole.steps steps of
#short(cartpole.dt)~s. The design $d = (m, M, L)$ starts at the baseline of @cart-parameters. It minimizes the
cost subject to #("m", "M", "L").map(range-of).join[, ] and $m + M >= #short(cartpole.min_total_mass)$.

#side-by-side(
  align: horizon,
  [#figure(picture("cartpole_schematic", width: 72%), caption: [The cart-pole.]) <cart>],
  [#figure(tabular("cartpole_parameters"), caption: [The baseline cart-pole.]) <cart-parameters>],
)

Over #check-steps steps, the adjoint gradient and #check.method differences agree to
#worst-error("cartpole") relative (@derivatives). The last digits of a finite difference are
round-off, so they need not match the paper's. The optimizer lowers the cost by
#fixed(optimization.reduction_percent, 2)~% (@cart-optimum, @contour, @response).

#side-by-side(
  columns: (1.2fr, 1fr),
  [#figure(
    tabular("cartpole_derivatives"),
    caption: [Derivatives of the baseline's cost. Digits that differ are underlined.],
  ) <derivatives>],
  [#figure(tabular("cartpole_optimum"), caption: [The baseline and the optimum.]) <cart-optimum>],
)

#figure(
  picture("cartpole_contour", width: 60%),
  placement: auto,
  caption: [
    The cost over the two masses. Hatched designs are too light. The optimizer's path is a
    projection, since it also changes $L$.
  ],
) <contour>

#figure(
  picture("cartpole_response", width: 94%),
  placement: auto,
  caption: [The baseline and the optimal cart-pole, each under its own regulator.],
) <response>

= Quadrotor

The quadrotor moves in a vertical plane (@drone, @drone-parameters). Its states are the position
$(x, y)$, the pitch angle $theta$, the velocity $(v_x, v_y)$ and the pitch rate $omega$. It has two
pairs of rotors at a distance $ell$ from its centre of gravity, and the controls are their speeds
$Omega_1$ and $Omega_2$. Each rotor of a pair gives the thrust $T_1$ or $T_2$, which blade element
momentum theory @bem finds from the blade, the speed and the inflow. The weight is $m g$. The drag
$D = beta (v_x^2 + v_y^2)$ opposes the velocity, which points at the angle $gamma$ above the horizontal:
#math.equation(block: true, numbering: "(1)", $
  m dot(v)_x &= -2 (T_1 + T_2) sin theta - D cos gamma, quad I dot(omega) = 2 (T_1 - T_2) ell, \
  m dot(v)_y &= 2 (T_1 + T_2) cos theta - D sin gamma - m g.
$)

#side-by-side(
  align: horizon,
  [#figure(picture("quadrotor_schematic", width: 88%), caption: [The quadrotor and its forces.]) <drone>],
  [#figure(tabular("quadrotor_parameters"), caption: [The quadrotor's parameters.]) <drone-parameters>],
)

The regulator brings $(x, y, theta, v_x, v_y, omega)$ from #short(quadrotor.x0) to hover at zero. The
weights are $Q = #weight(quadrotor.Q)$ and $S = #weight(quadrotor.S)$, and the cost is summed over
#quadrotor.steps steps of #short(quadrotor.dt)~s. The design is the blade: #quadrotor.control_points twists and
#quadrotor.control_points chords along the span. Each chord is between $0.05 R$ and $0.35 R$, and the twists
#if quadrotor.spline == "akima" or quadrotor.control_weight == "relative" [are between 5° and 40°] else [have no bounds].
At the start, both fall evenly from hub to tip: the twist from 28.6242° to 7.9522°, and the chord
from $0.35 R$ to $0.05 R$. The hover speed depends on the blade, so here the equilibrium enters the
gradient. At the start design, the adjoint gradient and #settings.quadrotor.gradient_check.method
differences agree to #worst-error("quadrotor") relative.

The sequential design is the blade of least hover power, #fixed(front.first().hover_power_w, 2)~W,
with a regulator added afterwards. Each co-design starts from it, and minimizes the cost with at most
a fraction $epsilon$ more power @epsilon (@front, @pareto).
#if ("outboard_chord_rises", "outboard_twist_rises").all(name => holds(claim(name))) [
  The extra power goes into wider and steeper outer sections (@blades, @chord-twist).
] else [@blades and @chord-twist show the blades.]
#if holds(claim("faster_recovery_in_y")) [
  The quadrotor then regains its altitude sooner (@states)#if retuning-explains [, chiefly because
  its regulator has become bolder (@weight)].
] else [@states shows how they fly.]

#figure(
  ruled(
    ($epsilon$, [Hover power (W)], [Increase (%)], [LQR cost], [Reduction (%)]),
    front.map(row => (
      if float(row.epsilon) == 0 [Sequential] else { row.epsilon },
      fixed(row.hover_power_w, 3),
      fixed(row.metric_increase_percent, 2),
      fixed(row.lqr_cost, 4),
      fixed(row.cost_reduction_percent, 2),
    )),
    align: (left, right, right, right, right),
  ),
  caption: [The Pareto front.],
  numbering: _ => "B",
) <front>

#figure(
  picture("quadrotor_pareto", width: 58%),
  placement: auto,
  caption: [Hover power against LQR cost.],
) <pareto>

#figure(
  picture("quadrotor_blades", width: 94%),
  placement: auto,
  caption: [The optimal blades to one scale, seen from the hub and drawn with a NACA 0012 section.],
) <blades>

#figure(
  picture("quadrotor_chord_twist", width: 94%),
  placement: auto,
  caption: [Chord and twist along the span. The dotted lines are the bounds of the chord.],
) <chord-twist>

#figure(
  picture("quadrotor_states", width: 94%),
  placement: auto,
  caption: [
    The six states on the way back to hover. The blades' curves all but coincide, so below each
    state is its difference $Delta$ from the sequential blade's.
  ],
) <states>

// From here on, nothing is the paper's. Tables A and B are above.
#set figure(numbering: "A")
#counter(figure.where(kind: table)).update(2)
#counter(figure.where(kind: image)).update(0)

= What the quadrotor's gain measures <weight>

This section is a finding of ours, and no claim of the paper is at stake: its figure is right, and its
method stands. The cost weights a change of rotor speed in rad/s. That is a defensible choice, but it
lets the blade set the price of control. At $epsilon = #slowest.epsilon$ the blade hovers at
$Omega = #fixed(slowest.hover_speed_rad_s, 1)$~rad/s, and the sequential one at
$Omega_0 = #fixed(unchanged.hover_speed_rad_s, 1)$~rad/s. Thrust goes with the square of the speed, so
the same change of thrust costs $(Omega slash Omega_0)^2$ times as much.

Two comparisons set this apart from the blade's own merit (@weights). Keep the sequential blade, and
retune its regulator with the weight $S (Omega slash Omega_0)^2$: the cost falls from
#fixed(unchanged.lqr_cost, 4) to #fixed(slowest.retuned_cost, 4), against the co-design's
#fixed(slowest.lqr_cost, 4). Or weight the speed relative to hover, with $S (Omega_0 slash Omega)^2$:
the co-designed blade then gains #fixed(slowest.relative_reduction_percent, 3)~% instead of
#fixed(slowest.cost_reduction_percent, 2)~%.
#if retuning-explains [So nearly all of the gain can be had from the sequential blade, at no extra hover power.]
The target `sensitivity` optimizes the blade under the relative weight, and `extensions` tests it
with motors and gusts.

#figure(
  picture("quadrotor_control_weight", width: 94%),
  placement: auto,
  caption: [The co-designed blades' hover speed, and the cost reduction in each comparison.],
) <weights>

= Settings that the paper omits <omitted>

#block(sticky: true)[
  The defaults of these settings are facts from the authors' public repository,
  #link("https://github.com/SichengHe/dynopt-codesign")[SichengHe/dynopt-codesign]. @omissions gives
  the values of this run.
]

#let polar-points = if quadrotor.polar.points == none and quadrotor.polar.file == none {
  50
} else { quadrotor.polar.points }
#figure(ruled(
  ([Plant], [Setting], [Value]),
  (
    ([Cart-pole], [Time grid], [
      $Delta t = #short(cartpole.dt)$~s; #cartpole.steps steps to optimize, #check-steps to check derivatives
    ]),
    ([Cart-pole], [Friction], [None]),
    ([Quadrotor], [Time grid], [$Delta t = #short(quadrotor.dt)$~s; #quadrotor.steps steps]),
    ([Quadrotor], [Gravity], [#short(quadrotor.gravity)~m/s²]),
    ([Quadrotor], [Air density], [#short(quadrotor.density)~kg/m³]),
    ([Quadrotor], [Rotor], [
      Two blades, hub at $0.15 R$, #quadrotor.elements elements, tip and hub losses; motor efficiency 0.95
    ]),
    ([Quadrotor], [Polar], [
      Extended to the full circle by Viterna's method @viterna#if polar-points != none [, then resampled at
      #polar-points angles]\; Akima interpolation; no correction for Reynolds number, Mach number or rotation
    ]),
    ([Quadrotor], [Inflow], {
      let moving = [From the body's motion, along the axis and in the disk plane]
      (
        clipped: [#moving\; descent is clipped smoothly to near zero],
        unclipped: [#moving\; descent is not clipped],
        "none": [Thrust ignores the body's motion],
      ).at(quadrotor.inflow)
    }),
    ([Quadrotor], [Control], [
      Rotor speeds in rad/s, which sets the meaning of $S = #weight(quadrotor.S)$#if quadrotor.control_weight == "relative" [;
      this run weights them relative to hover]
    ]),
  ),
  columns: (auto, auto, 1fr),
  align: left,
), caption: [The settings that the paper omits.]) <omissions>

= Errata <errata>

+ *The cart-pole's signs.* With $g = 10$, the printed equations make the upright pole stable: it
  swings at the frequency $sqrt((m + M) g slash (M L))$ instead of falling. Reversing the sign of
  $g$ and of the last entry of $G$ gives @cart-motion, the plant behind the paper's figures.
+ *The cart's target.* The section on optimization prints $x = 0$. The published derivatives and
  the published cost reduction both need $x = 1$.
+ *Two horizons.* The derivative table and the optimization use different numbers of time steps,
  and the paper states neither.
+ *The time step.* The main text evaluates $r$ at the new state, which is backward Euler. The
  appendix and the results use forward Euler.
+ *Three terms of the appendix.* It leaves out the direct path from $G$ through $W$ into the time
  steps, the minus sign on the step residual's derivatives with respect to the target, and the
  adjoint matrix in the $G$ term of the Riccati residual.
+ *The control weight.* $S$ is inverted, so it must be positive definite. Semi-definite is not enough.
+ *The rotor model.* The text has B-splines, unbounded twist, and a thrust that depends on rotor
  speed and blade alone. The authors' code has Akima splines, bounded twist, and an inflow that
  follows the body's motion.

#for name in json(bytes(sys.inputs.sections)) { include "sections/" + name + ".typ" }

= This run

#let version(name) = record.packages.at(name, default: "unknown")
#if "environments" in record [
  The numbers do not all come from one known commit and set of packages.
] else [
  The numbers come from #if record.commit == none [an unknown commit] else [commit
  #raw(record.commit.slice(0, 10))#if record.modified == true [, with local changes,]] of adjoint-ccd,
  on #record.platform with Python #record.python, JAX #version("jax"), SciPy #version("scipy") and
  OpenMDAO #version("openmdao").
]
The file `results/provenance.json` has every setting, every known version and a hash of each result.
Snakemake @snakemake made them all, and `snakemake --cores 4 check` repeats the verdicts.

#show bibliography: set text(size: 9pt)
#bibliography("references.yaml", title: [References], style: "ieee")
