// Finds the steps, and the sessions, that hold every word of the query.
// Both sides are normalised, so that no way to write an accent hides a word.

const SNIPPET_BEFORE = 14
const SNIPPET_LENGTH = 120
let words = []
let anyWord

function setQuery(text) {
  const sources = (text.normalize().match(/"[^"]+"|\S+/g) ?? []).map((word) =>
    word.replace(/^"(.+)"$/, "$1").replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"),
  )
  words = sources.map((source) => new RegExp(source, "i"))
  anyWord = sources.length ? new RegExp(`(${sources.join("|")})`, "i") : undefined
}

const holdsAllWords = (texts) => words.every((word) => texts.some((text) => word.test(text)))
const highlighted = (text) =>
  anyWord ? text.normalize().split(anyWord).map((piece, at) => (at % 2 ? element("b.found", piece) : piece)) : text

/** As they were written: in JSON, quotes and backslashes would not be found. */
function stringsIn(value) {
  if (value === undefined || value === null) return []
  return typeof value === "object" ? Object.values(value).flatMap(stringsIn) : [String(value).normalize()]
}

/** A call repeats its turn's prompt and its tools' content. Those count once, where they belong. */
function noteTexts(rows) {
  const contentsOf = ({ input = [], output = [] }) =>
    partsOf([...input, ...output].filter(({ role }) => role !== "system")).flatMap((part) =>
      [...CONTENT_FIELDS, "error"].map((field) => part[field]),
    )
  const owned = new Set(rows.filter((row) => row.kind !== "generation").flatMap(contentsOf))
  for (const row of rows) {
    const contents = contentsOf(row).filter((content) => row.kind !== "generation" || !owned.has(content))
    row.texts = stringsIn([contents, row.status_message, row.name, row.trace?.tags])
  }
}

function rowsFound(rows) {
  if (!words.length) return []
  if (!rows[0]?.texts) noteTexts(rows)
  return rows.filter((row) => holdsAllWords(row.texts))
}

function snippet(texts) {
  const text = texts.find((text) => words[0].test(text))
  const start = Math.max(0, text.search(words[0]) - SNIPPET_BEFORE)
  return (start ? "…" : "") + oneLine(text.slice(start, start + SNIPPET_LENGTH)).toWellFormed()
}

function summaryHoldsWords({ id, title, asked, shares }) {
  return holdsAllWords(
    stringsIn([id, title, asked, shares.map(({ source, project, model }) => [source, project, model])]),
  )
}

/** Undefined if the session is not found. */
function findIn(session, rows) {
  const found = rowsFound(rows)
  if (found.length) return { steps: found.length, snippet: snippet(found[0].texts) }
  if (summaryHoldsWords(session)) return {}
}
