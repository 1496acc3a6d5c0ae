// A study's short report. adjoint_ccd/pipeline/summary.py chooses its words and its rows.

#let report = json(bytes(sys.inputs.report))
#let tables = report.tables
#set document(title: report.title, date: none)
#set page(paper: "a4", margin: (x: 22mm, y: 18mm), numbering: "1")
#set text(size: 10pt, lang: "en", region: "gb")
#set table(inset: (x: 5pt, y: 3pt), stroke: none)
#show heading: set text(size: 11.5pt)
#show heading: set block(above: 1.3em, below: 0.7em)

#let aside(body) = block(above: 0.6em, text(8.5pt, luma(90), body))
#let cut(text, most) = if text.clusters().len() <= most { text } else {
  text.clusters().slice(0, most).join() + "…"
}

// The first `words` columns are text, and the others numbers.
#let excerpt(shown, words, ..remarks) = block(breakable: false, {
  set text(9pt)
  table(
    columns: shown.header.len(),
    align: (x, _) => if x < words { left } else { right },
    table.hline(stroke: 0.8pt),
    ..shown.header,
    table.hline(stroke: 0.4pt),
    ..shown.rows.flatten(),
    table.hline(stroke: 0.8pt),
  )
  let note = (..remarks.pos(), shown.note).join(" ")
  if note != "" { aside(note) }
})

// At its own size, unless that is too tall for the report to keep to three pages.
#let picture(name, tallest) = context {
  let whole = image(name + ".pdf")
  let fits = measure(whole).height <= tallest
  align(center, if fits { whole } else { image(name + ".pdf", height: tallest) })
}

#text(16pt, report.title)
#aside[A co-design study with adjoint-ccd #report.version. Settings: #cut(report.settings, 300).]

#let colours = (passed: rgb("#007a58"), FAILED: rgb("#b3261e"), WARNING: rgb("#9a5b00"))
#table(
  columns: (auto, auto, 1fr),
  inset: (x: 5pt, y: 4.5pt),
  table.hline(stroke: 0.8pt),
  ..for (topic, verdict, words) in report.findings {
    (strong(topic), text(colours.at(verdict, default: black), strong(verdict)), cut(words, 600))
  },
  table.hline(stroke: 0.8pt),
)

#if "optimum" in tables [
  = Baseline against optimum
  #excerpt(tables.optimum, 2)
]

#if "limits" in tables and tables.limits.rows != () [
  = Active limits
  #excerpt(tables.limits, 3)[The gain is how far the cost falls per unit by which the limit is relaxed.]
]

= Gradient check
#block(breakable: false)[#excerpt(tables.derivatives, 1) #metadata(none) <last-table>]

#if "optimum" in tables [
  #if report.simulated {
    context {
      // If the tables run over, this takes what is left of their last page.
      let (page, y) = locate(<last-table>).position()
      let room = if page > 1 { 260mm - y } else { 135mm }
      [= Response]
      picture("response", calc.min(135mm, calc.max(room, 60mm)))
    }
  }
  = Path to the optimum
  #picture("history", 95mm)
]

#if "pareto" in tables [
  #block(breakable: false, width: 100%)[
    = Pareto front
    #excerpt(tables.pareto, 0)[
      Percentages are against epsilon 0, the design of least steady metric. The designs are in
      pareto_designs.csv.
    ]
    #picture("pareto", 75mm)
  ]
]
