// Prints the CPU milliseconds that one turn costs a plugin: `node shim_replay.mjs PLUGIN|append HOOKS.jsonl`
import { openSync, writeSync } from "node:fs"
import { pathToFileURL } from "node:url"
import { load, readHooks } from "../tests/support/shim_driver.mjs"

const WARM_UP = 100
const TURNS = 400

/** The reference: it keeps its file open, and does nothing but append each event. */
const appender = {
  async server() {
    const file = openSync("appended.jsonl", "w")
    return { event: async ({ event }) => writeSync(file, `${JSON.stringify(event)}\n`) }
  },
  async setup(context) {
    const file = openSync("appended.jsonl", "w")
    void (async () => {
      for await (const event of context.event.subscribe()) writeSync(file, `${JSON.stringify(event)}\n`)
    })()
  },
}

const [name, path] = process.argv.slice(2)
const plugin = name === "append" ? appender : (await import(pathToFileURL(name).href)).default
// The recordings hold each system prompt's length in place of its text.
const recorded = JSON.stringify(readHooks(path, process.cwd())).replace(/<system prompt, (\d+) chars>/g, (_, length) =>
  "Follow the rules. ".repeat(length / 18),
)
const turns = Array.from({ length: WARM_UP + TURNS }, (_, turn) =>
  JSON.parse(recorded.replace(/\b(ses|msg|prt|evt)_\w{26}\b/g, `$&${turn}`)),
)
const [play, unload] = await load(plugin, process.cwd(), "app" in turns[0][0].input)
let before
for (const [index, lines] of turns.entries()) {
  if (index === WARM_UP) before = process.cpuUsage()
  for (const line of lines) await play(line)
  await new Promise(setImmediate) // so that background work is counted too
}
const { user, system } = process.cpuUsage(before)
console.log((user + system) / 1000 / TURNS)
await unload?.()
