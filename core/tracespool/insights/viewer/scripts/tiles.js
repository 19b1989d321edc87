// The totals above the overview and above a session.

const costOf = (shares) => sum(shares, (share) => share.cost)

function costText(shares) {
  const hasCalls = shares.some((share) => share.requests || share.failed_requests || share.calls_without_usage)
  const priced = shares.filter((share) => share.is_priced)
  if (hasCalls && !priced.length) return "unknown"
  return markedCost(costOf(shares), {
    isFree: hasCalls && priced.every((share) => share.is_free),
    isEstimated: shares.some((share) => share.estimated_cost),
    isIncomplete: shares.some((share) => share.unknown_cost_requests || share.calls_without_usage),
  })
}

/** Of some sessions, and those of their shares that count. */
function tiles(sessions, shares) {
  const total = (name) => sum(shares, (share) => share[name])
  const [prompts, turns, errors] = ["prompts", "turns", "errors"].map((name) => sum(sessions, (one) => one[name]))
  const estimated = total("estimated_cost")
  const prompt = total("input_tokens") + total("cache_read_tokens") + total("cache_write_tokens")
  const tile = (label, value, ...notes) =>
    element(
      "div.tile",
      element("span", label),
      element("b", value),
      notes.map((note) => note && element("small", note)),
    )
  return element(
    "div.tiles",
    tile(
      "Cost",
      costText(shares),
      estimated && (estimated < total("cost") - 1e-9 ? `${dollars(estimated)} estimated` : "estimated"),
      total("unknown_cost_requests") && `${plural(total("unknown_cost_requests"), "call")} unpriced`,
      total("calls_without_usage") && `${plural(total("calls_without_usage"), "call")} without usage`,
      total("title_cost") && `+ ${dollars(total("title_cost"))} for titles`,
    ),
    tile(
      "Model calls",
      count(total("requests")),
      total("failed_requests") && `${count(total("failed_requests"))} failed`,
    ),
    tile(
      "Tokens in",
      compact(prompt),
      prompt && `${Math.round((100 * total("cache_read_tokens")) / prompt)}% from cache`,
    ),
    tile(
      "Tokens out",
      compact(total("output_tokens") + total("reasoning_tokens")),
      total("reasoning_tokens") && `${compact(total("reasoning_tokens"))} reasoning`,
    ),
    tile("Prompts", count(prompts), turns !== prompts && plural(turns, "turn"), errors && plural(errors, "error")),
  )
}
