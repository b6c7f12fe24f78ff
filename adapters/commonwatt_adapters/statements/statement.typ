// All text arrives as data, so no name can be read as markup.
#let s = json(bytes(sys.inputs.sheet))
#let (drawn, fed-in, rule) = (rgb("#0072B2"), rgb("#E69F00"), 0.5pt + rgb("#dde2e7"))
#let quiet(body) = text(size: 9pt, fill: rgb("#56616d"), body)

#set document(title: s.title)
#set page(paper: "a4", margin: (x: 22mm, y: 20mm), footer: context quiet[
  #s.number #h(1fr) #counter(page).display("1 / 1", both: true)
])
#set text(size: 10.5pt, number-width: "tabular")
#show heading: set block(above: 1.4em, below: 0.9em)

#quiet(s.sender.join(" · "))
= #s.title
#grid(
  columns: (1fr, auto),
  gutter: 8mm,
  s.addressee.map(line => [#line]).join(linebreak()),
  grid(columns: 2, column-gutter: 4mm, row-gutter: 1.8mm, ..s.facts.map(f => (quiet(f.at(0)), f.at(1))).flatten()),
)
#v(3mm)
#table(
  columns: (1fr, auto),
  align: (left, right),
  inset: (x: 0pt, y: 2.2mm),
  column-gutter: 6mm,
  stroke: none,
  ..s.lines.map(line => ([#strong(line.name) \ #quiet(line.rule)], line.amount, table.hline(stroke: rule))).flatten(),
  ..s.total.map(cell => text(size: 13pt, strong(cell))),
)
#for sentence in s.sentences { par(sentence) }
#if s.footer != "" { par(s.footer) }

#if s.plot != none {
  let (p, tall, wide, axis) = (s.plot, 40mm, 156mm, 10mm)
  let (step, zero) = (wide / calc.max(p.bars.len(), 15), tall * p.zero)
  block(breakable: false, {
    heading(level: 2)[Your energy, in kWh a day]
    box(width: 100%, height: tall + 6mm, {
      for (y, value) in ((0mm, p.top), (zero, "0"), (tall, p.bottom)).filter(tick => tick.at(1) != "") {
        place(dx: axis, dy: y, line(length: wide, stroke: rule))
        place(dy: y - 1mm, box(width: axis - 2mm, align(right, quiet(value))))
      }
      for (n, bar) in p.bars.enumerate() {
        let (x, pale) = (axis + n * step, if bar.is_estimated { 55% } else { 0% })
        let column(part, colour) = rect(width: step - 1mm, height: tall * part, fill: colour.lighten(pale))
        place(dx: x + 0.5mm, dy: zero - tall * bar.drawn, column(bar.drawn, drawn))
        place(dx: x + 0.5mm, dy: zero, column(bar.fed_in, fed-in))
        place(dx: x, dy: tall + 2mm, box(width: step, align(center, quiet(str(bar.day)))))
      }
    })
    parbreak()
    let key(colour) = box(square(size: 2mm, fill: colour))
    quiet[#key(drawn) Drawn #h(3mm) #key(fed-in) Fed in #h(3mm)]
    if p.bars.any(bar => bar.is_estimated) { quiet[A pale day is partly estimated.] }
  })
  block(breakable: false, {
    heading(level: 2)[Day by day]
    set text(size: 9pt)
    // A tariff can add many columns with long names, which then stand upright.
    let titles = s.days.first()
    let longest = calc.max(..titles.join(" ").split().map(word => word.clusters().len()))
    let upright(title) = rotate(-90deg, reflow: true, box(width: 32mm, align(left, strong(title))))
    table(
      columns: (1fr,) * titles.len(),
      align: (x, _) => if x == 0 { left } else { right },
      inset: (x: 0pt, y: 1.3mm),
      stroke: (_, _) => (bottom: rule),
      table.header(..titles.map(if longest * titles.len() > 90 { upright } else { strong })),
      ..s.days.slice(1, -1).flatten(),
      ..s.days.last().map(strong),
    )
    quiet(s.days_note)
  })
}
