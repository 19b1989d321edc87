// Numbers, times and values as text.

const FREE = "$0 free"

const sum = (items, value) => items.reduce((total, item) => total + (value(item) ?? 0), 0)
const percent = (part, whole) => `${(100 * part) / whole || 0}%`
const count = (number) => number.toLocaleString("en")
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 }).format
const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`
const dated = (options) => new Intl.DateTimeFormat(undefined, options).format
const inThisYear = dated({ month: "short", day: "numeric", hour: "numeric", minute: "2-digit" })
const inAnyYear = dated({ year: "numeric", month: "short", day: "numeric", hour: "numeric", minute: "2-digit" })
const dayAndTime = (at) => (new Date(at).getFullYear() === new Date().getFullYear() ? inThisYear : inAnyYear)(at)
const day = dated({ month: "short", day: "numeric" })
const time = dated({ hour: "numeric", minute: "2-digit" })
const textOf = (value) => (typeof value === "string" ? value : (JSON.stringify(value, null, 2) ?? ""))
const oneLine = (text) => text.replace(/\s+/g, " ")

function dollars(amount, estimated, digits = amount >= 1 || !amount ? 2 : 4) {
  return `${estimated ? "~" : ""}$${amount.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })}`
}

/** As in the terminal, `~` marks a figure with estimates in it, and `+?` one that lacks calls of unknown cost. */
function markedCost(amount, { isFree, isEstimated, isIncomplete }) {
  return isFree && !isIncomplete ? FREE : dollars(amount, isEstimated) + (isIncomplete ? "+?" : "")
}

const hasUnknownCost = (row) => row.kind === "generation" && (row.lacks_usage || (row.usage && !row.cost))

/** Of some rows, or nothing if none of them can have cost anything. */
function costOfCalls(rows) {
  const costs = rows.map((row) => row.cost).filter(Boolean)
  const isIncomplete = rows.some(hasUnknownCost)
  if (!costs.length) return isIncomplete ? "unknown" : ""
  const amount = sum(costs, ({ total }) => total)
  return markedCost(amount, {
    isFree: costs.every(({ source }) => source === "free"),
    isEstimated: costs.some(({ source }) => source === "estimated"),
    isIncomplete,
  })
}

function duration(microseconds) {
  const seconds = microseconds / 1e6
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`
  if (seconds < 60) return `${seconds.toFixed(1)} s`
  return seconds < 3600
    ? `${Math.floor(seconds / 60)}m ${Math.floor(seconds % 60)}s`
    : `${(seconds / 3600).toFixed(1)} h`
}

/** The marks on a scale of dollars, all with the same number of digits. */
const dollarMarks = (top, shares) => shares.map((share) => dollars(top * share, false, top >= 0.2 ? 2 : 4))

/** A round number for the top of a chart's scale. */
function scaleTop(highest) {
  const power = 10 ** Math.floor(Math.log10(highest || 1))
  return power * [1, 1.2, 1.6, 2, 2.4, 3.2, 4, 6, 8, 10].find((step) => step * power >= highest * 0.999999)
}
