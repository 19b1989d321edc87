// One session: its totals, its growth, and a waterfall for each turn.

const TELLING_ARGUMENTS = ["command", "cmd", "pattern", "query", "url", "description", "filePath", "file_path", "path"]

function gist(row) {
  const isCall = row.kind === "generation"
  const part = partsOf(isCall ? row.output : row.input).find(({ type }) => type !== "reasoning")
  if (isCall && part?.type === "tool_call") return ""
  const value = part?.text ?? part?.input ?? part?.value ?? ""
  const told = TELLING_ARGUMENTS.map((name) => value[name]).find(Boolean)
  const named = Array.isArray(told) ? told.map(textOf).join(" ") : (told ?? patchedPaths(value) ?? value)
  return oneLine(textOf(named).slice(0, 300))
}

/** Under its agent's turn, a call needs only its model. */
const shortName = ({ name, model }, parent) => (name === `${parent?.agent}/${model}` ? model : name)

function sessionHeading(session) {
  const sources = new Set(session.shares.map((share) => share.source))
  const facts = [...sources, session.project, dayAndTime(session.start_us / 1000), session.id]
  return [
    element("h1", session.title),
    element("p.quiet", facts.filter(Boolean).join(" · ")),
    tiles([session], session.shares),
  ]
}

function sessionWithoutDetails(session) {
  return [
    sessionHeading(session),
    element("p.notice", `The page had no room for its details. To see them, run: tracespool view ${session.id}`),
    session.asked.length && element("h3", "How its first prompts begin"),
    session.asked.map((prompt) => element("div.part", element("pre", marked(prompt)))),
  ]
}

function sessionView(session, rows) {
  const turns = []
  for (const row of rows) row.depth ? turns.at(-1).push(row) : turns.push([row])
  const lines = new Map()
  const found = new Set(rowsFound(rows))
  const reveal = (row) => (choose(row), lines.get(row).scrollIntoView({ block: "nearest" }))
  const chart = growth(rows, choose, (row) => (reveal(row), lines.get(row).focus()))
  function choose(row) {
    select(lines.get(row), byId("waterfall"))
    chart?.point(row)
    showInPanel(row)
  }
  return [
    ...sessionHeading(session),
    chart?.node,
    found.size && element("p.notice", `${plural(found.size, "step")} found. Press n for the next, and N to go back.`),
    element(
      "div.legend.quiet",
      element("span"),
      element("span.track"),
      ["time", "tokens", "cost"].map((name) => element(`span.number.${name}`, name)),
    ),
    element(
      "div",
      { id: "waterfall", role: "tree", "aria-label": "Turns" },
      turns.map((turn) => waterfall(turn, lines, found, choose)),
    ),
  ]
}

function waterfall(rows, lines, found, choose) {
  const start = rows.reduce((low, row) => Math.min(low, row.start_us), Infinity)
  const length = rows.reduce((high, row) => Math.max(high, row.end_us), 0) - start || 1
  const above = []
  const drawn = rows.map((row, index) => {
    above[row.depth] = row
    let end = index + 1
    while (rows[end]?.depth > row.depth) end++
    const calls = rows.slice(index, end).filter((call) => call === row || call.role !== "title")
    const tokens = sum(calls, allTokens)
    const wait =
      row.first_token_us &&
      element("i", { style: { width: percent(row.first_token_us - row.start_us, row.end_us - row.start_us) } })
    const line = element(
      found.has(row) ? "div.row.hit" : "div.row",
      {
        role: "treeitem",
        "aria-level": row.depth + 1,
        tabindex: -1,
        "data-kind": row.kind,
        "data-level": row.level ?? "",
        onclick: () => choose(row),
      },
      element(
        "div.label",
        { style: { paddingLeft: `min(${Math.min(row.depth, 12) * 14}px, 35%)` } },
        element("i.dot"),
        element("span.clip.name", shortName(row, above[row.depth - 1])),
        ["ERROR", "WARNING"].includes(row.level) && element(`b.badge.${row.level}`, row.level.toLowerCase()),
        ["job", "system"].includes(row.started_by) && element("b.badge", `by ${row.started_by}`),
        row.miss && element("b.badge.WARNING", "cache miss"),
        row.depth && element("span.clip.quiet", gist(row)),
      ),
      element(
        "div.track",
        element(
          "div.bar",
          { style: { left: percent(row.start_us - start, length), width: percent(row.end_us - row.start_us, length) } },
          wait,
        ),
      ),
      element("span.number", row.kind !== "event" && duration(row.end_us - row.start_us)),
      element("span.number.tokens", tokens && compact(tokens)),
      element("span.number", costOfCalls(calls)),
    )
    lines.set(row, line)
    return line
  })
  const [root] = rows
  const heading = gist(root) || (root.hidden_by ? `[hidden by ${root.hidden_by}]` : root.name)
  return element(
    "section.turn-card",
    { role: "group", style: { containIntrinsicHeight: `auto ${39 + 28 * rows.length}px` } },
    element("div.prompt", element("b.clip", heading), element("span.quiet.number", time(root.start_us / 1000))),
    drawn,
  )
}
