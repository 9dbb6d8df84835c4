// The process that floods, so that its own work is not taken for the node's delay. Its arguments: URL TOKEN FLOOD…
import { setTimeout as sleep } from "node:timers/promises";
import { attempt } from "../support/events.mjs";
import { floods, tenant } from "../support/floods.mjs";

const [url, admin, ...names] = process.argv.slice(2);
const prepared = [];
for (const name of names) {
  const here = await tenant(url, admin, name.replace(" ", "-"));
  await here.post(here.nobody, "events", { events: [attempt("nobody")] });
  prepared.push({ path: here.path, ...(await floods[name](here)) });
}
process.send(prepared.map(({ path }) => path));
process.once("message", async () => {
  const statuses = {};
  process.once("message", () => process.send(statuses, () => process.exit()));
  for (const { round } of prepared)
    void (async () => {
      for (let rounds = 0; rounds < 1_000; rounds++, await sleep(10))
        for (const { status } of await round()) statuses[status] = (statuses[status] ?? 0) + 1;
    })();
});
