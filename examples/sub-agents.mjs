// An agent spawns two sub-agents with narrower rights and one budget. A person revokes the top grant, and both stop.
// It needs a service: set RESIDUALAUTH_LOG to its URL, and RESIDUALAUTH_ADMIN_TOKEN.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, DeniedError } from "residualauth/client";

const clients = [];
function connect(token) {
  clients.push(new Client({ url: process.env.RESIDUALAUTH_LOG, token }));
  return clients.at(-1);
}

const admin = connect(process.env.RESIDUALAUTH_ADMIN_TOKEN);
const person = await admin.create(`example-${randomUUID()}`, { owner: "alice", clock: "wall" });
await person.grant({
  grant_id: "top",
  issuer: "alice",
  subject: "lead",
  privilege: "Operate",
  resource: "docs/*",
  delegable: true,
  budget: { calls: 10 },
});
const lead = connect(await admin.mint("lead", { streams: [person.name] })).stream(person.name);

/** Resolves once the sub-agent's tool is running. */
async function spawn(name, action, resource) {
  const { token } = await lead.delegate({ name, actions: [action], resource, ttl: "10m" });
  const own = connect(token).stream(person.name);
  return new Promise((running, failed) => {
    async function work({ signal, verdict }) {
      console.log(`${name} is working; ${verdict.remaining.calls} calls are left for both`);
      running({ name, done });
      await sleep(60_000, null, { signal }).catch(() => signal.throwIfAborted());
    }
    const done = own.guard(work, { action, resource })();
    done.catch(failed);
  });
}

const agents = [await spawn("researcher", "read_doc", "docs/sources"), await spawn("writer", "edit_doc", "docs/draft")];
await person.revoke({ grant_id: "top", by: "alice" });
for (const { name, done } of agents) {
  await done.catch((error) => {
    if (!(error instanceof DeniedError)) throw error;
    console.log(`${name} stopped: ${error.reasons[0].code}`);
  });
}
await Promise.all(clients.map((client) => client.close()));
