// The list of sessions, with its filters and its search.

const FILTER_FIELDS = ["source", "project", "model"]
const PAGE_LENGTH = 300
const REDRAW_MS = 250
const filters = {}
const listedSessions = new WeakMap()
let listLength = PAGE_LENGTH
let latestListing

const chosenShares = (session) =>
  session.shares.filter((share) => Object.entries(filters).every(([field, value]) => share[field] === value))
const passesFilters = (session) => !Object.keys(filters).length || chosenShares(session).length > 0

function filterMenu(field, sessions) {
  const values = new Set(sessions.flatMap(({ shares }) => shares.map((share) => share[field])).filter(Boolean))
  const menu = element(
    "select",
    { id: `filter-${field}`, "aria-label": `Filter by ${field}` },
    element("option", { value: "" }, field[0].toUpperCase() + field.slice(1)),
    [...values].sort().map((value) => element("option", { value }, value)),
  )
  menu.onchange = () => setFilter(field, menu.value)
  return menu
}

function setFilter(field, value) {
  if (value) filters[field] = value
  else delete filters[field]
  byId(`filter-${field}`).value = value
  byId(`filter-${field}`).classList.toggle("set", Boolean(value))
  refresh()
}

function toggleFilter(field, value) {
  setFilter(field, filters[field] === value ? "" : value)
  byId(`filter-${field}`).focus()
}

/** The first prompt that says more than the title, which may itself be a prompt. */
const opening = ({ title, asked }) => asked.find((prompt) => !oneLine(prompt).trim().startsWith(title))

function listItem([session, { steps, snippet = opening(session) }]) {
  // On a phone the session is below the list. A click that a key made has no `detail`, and stays in the list.
  const onclick = ({ detail }) => navigate(session).then(() => detail && byId("main").scrollIntoView())
  const item = element(
    session.block ? "div.session" : "div.session.bare",
    { role: "option", tabindex: -1, onclick },
    element("b.clip", highlighted(session.title)),
    element("span.number", costText(chosenShares(session))),
    snippet && element("small.clip.opening", highlighted(snippet)),
    element("small.clip.quiet", [dayAndTime(session.end_us / 1000), session.project].filter(Boolean).join(" · ")),
    steps
      ? element("small.number.quiet", plural(steps, "step"))
      : element("small.number.ERROR", session.errors && plural(session.errors, "error")),
  )
  listedSessions.set(item, session)
  return item
}

const itemOf = (session) => [...byId("sessions").children].find((item) => listedSessions.get(item) === session)

function drawList(found, { sessions, leftOut }, isDone) {
  const focused = listedSessions.get(document.activeElement)
  byId("sessions").replaceChildren(...found.slice(0, listLength).map(listItem))
  byId("sessions").setAttribute("aria-busy", !isDone)
  byId("more").hidden = found.length <= listLength
  select(itemOf(shown), byId("sessions"))
  if (focused) itemOf(focused)?.focus()
  const bare = words.length
    ? `; in ${count(leftOut)}, only titles and first prompts are searched`
    : `, ${count(leftOut)} without details`
  byId("count").textContent =
    (found.length < sessions.length ? `${count(found.length)} of ` : "") +
    plural(sessions.length, "session") +
    (!isDone ? ", searching…" : leftOut ? bare : "")
}

/** Shows what it has found as it goes, and gives way to a later call. */
async function listSessions(index) {
  const listing = (latestListing = {})
  const found = []
  let drawnAt = performance.now()
  byId("sessions").setAttribute("aria-busy", true)
  for (const session of index.sessions.filter(passesFilters)) {
    const rows = words.length && session.block ? await rowsOf(session) : []
    if (listing !== latestListing) return
    const finding = words.length ? findIn(session, rows) : {}
    if (finding) found.push([session, finding])
    if (performance.now() - drawnAt > REDRAW_MS) {
      drawList(found, index, false)
      await new Promise((resolve) => setTimeout(resolve))
      drawnAt = performance.now()
    }
  }
  if (listing === latestListing) drawList(found, index, true)
}
