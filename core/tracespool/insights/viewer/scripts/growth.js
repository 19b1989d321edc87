// How a session's context and cost grew, call by call.

const LEAST_SLOTS = 12

function drawing(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

/** One path for all calls, so that thousands draw as quickly as ten. `reach` gives a column's bottom and top. */
function columnsPath(style, calls, reach, gap) {
  const columns = calls.map((call, at) => {
    const [bottom, top] = reach(call, at)
    return top > bottom ? `M${at + gap} ${1 - bottom}V${1 - top}h${1 - 2 * gap}V${1 - bottom}z` : ""
  })
  return drawing("path", { class: style, d: columns.join("") })
}

function contextPaths(calls, top, gap) {
  const cached = (call) => (call.usage?.cache_read ?? 0) / top
  const whole = (call) => promptTokens(call) / top
  const path = (style, wanted, reach) => columnsPath(style, calls, (call) => (wanted(call) ? reach(call) : [0, 0]), gap)
  return [
    path(
      "cached",
      (call) => call.role !== "side",
      (call) => [0, cached(call)],
    ),
    path(
      "fresh",
      (call) => call.role !== "side" && !call.miss,
      (call) => [cached(call), whole(call)],
    ),
    path(
      "side",
      (call) => call.role === "side",
      (call) => [0, whole(call)],
    ),
    path(
      "missed",
      (call) => call.miss,
      (call) => [cached(call), whole(call)],
    ),
  ]
}

/** `choose` shows a call in the panel, and `goTo` also moves to its line. Undefined if there is nothing to draw. */
function growth(rows, choose, goTo) {
  const calls = rows.filter(({ role }) => role && role !== "title").sort((a, b) => a.start_us - b.start_us)
  if (calls.length < 2 || !calls.some(promptTokens)) return
  let total = 0
  const spent = calls.map((call) => (total += call.cost?.total ?? 0))
  const isEstimated = calls.some((call) => call.cost?.source === "estimated")
  const firstUnknown = calls.findIndex(hasUnknownCost)
  const costSoFar = (at) =>
    markedCost(spent[at], { isEstimated, isIncomplete: 0 <= firstUnknown && firstUnknown <= at })
  const peak = calls.reduce((most, call) => Math.max(most, promptTokens(call)), 0)
  const [topTokens, topCost] = [scaleTop(peak), scaleTop(total)]
  const slots = Math.max(calls.length, LEAST_SLOTS)
  const gap = calls.length > 150 ? 0 : 0.12
  const misses = calls.filter((call) => call.miss)
  const compactions = calls.filter((call) => call.role === "compaction" && !call.error_type)

  const plot = (style, ...paths) =>
    drawing("svg", { class: style, viewBox: `0 0 ${slots} 1`, preserveAspectRatio: "none" }, ...paths)
  const scale = (style, labels) =>
    element(
      `div.scale.number.${style}`,
      labels.map((label) => element("span", label)),
    )
  const flag = (style) => (call) =>
    element(`i.flag.${style}`, { style: { left: percent(calls.indexOf(call) + 0.5, slots) } })
  const cursor = element("i.cursor", { hidden: "", style: { width: percent(1, slots) } })
  const plots = element(
    "div.plots",
    { role: "slider", tabindex: 0, "aria-label": "Model calls", "aria-valuemin": 1, "aria-valuemax": calls.length },
    cursor,
    plot("context", ...contextPaths(calls, topTokens, gap)),
    plot(
      "spent",
      columnsPath("cost", calls, (_, at) => [0, spent[at] / topCost], 0),
    ),
    misses.map(flag("missed")),
    compactions.map(flag("compacted")),
  )
  const readout = element("span.quiet.clip.readout")
  let current = -1

  function describe(at) {
    const call = calls[at]
    cursor.hidden = !call
    cursor.style.left = percent(at, slots)
    const facts = call
      ? [
          `Call ${at + 1}`,
          call.usage ? `${count(promptTokens(call))} tokens in` : "usage unknown",
          costOfCalls([call]),
          total && `${costSoFar(at)} so far`,
          call.miss && "cache miss",
          call.role === "compaction" && "compaction",
        ]
      : [`At most ${count(peak)} tokens in one call`]
    readout.textContent = facts.filter(Boolean).join(" · ")
    plots.setAttribute("aria-valuenow", Math.max(at, 0) + 1)
    plots.setAttribute("aria-valuetext", readout.textContent)
  }

  const under = ({ clientX }) => {
    const { left, width } = plots.getBoundingClientRect()
    return Math.floor(((clientX - left) / width) * slots)
  }
  plots.onmousemove = (event) => describe(under(event))
  plots.onmouseleave = () => describe(current)
  plots.onclick = (event) => calls[under(event)] && choose(calls[under(event)])
  plots.ondblclick = () => calls[current] && goTo(calls[current])
  plots.onkeydown = (event) => {
    const moves = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: calls.length - 1, Enter: current }
    if (!(event.key in moves) || event.altKey || event.metaKey) return
    event.preventDefault()
    const call = calls[moves[event.key]]
    if (call) (event.key === "Enter" ? goTo : choose)(call)
  }

  const key = (style, label) => element("span", element(`i.key.${style}`), label)
  const stepper = (style, label, some) => {
    const onclick = () => choose(some.find((call) => calls.indexOf(call) > current) ?? some[0])
    return some.length && element("button", { onclick, title: "Show the next" }, key(style, label))
  }
  describe(current)
  return {
    point: (row) => describe((current = calls.indexOf(row))),
    node: element(
      "section.card.growth",
      element("header", element("h2", "Context and cost"), readout),
      element(
        "div.chart",
        element(
          "div",
          scale("context", [topTokens, topTokens / 2, 0].map(compact)),
          scale("spent", total ? dollarMarks(topCost, [1, 0]) : []),
        ),
        plots,
      ),
      element(
        "div.keys.quiet",
        key("cached", "from cache"),
        key("fresh", "new"),
        calls.some((call) => call.role === "side") && key("side", "subagent or aside"),
        key("cost", "cost so far"),
        stepper("missed", `${count(misses.length)} cache miss${misses.length === 1 ? "" : "es"}`, misses),
        stepper("compacted", plural(compactions.length, "compaction"), compactions),
      ),
    ),
  }
}
