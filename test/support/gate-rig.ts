/** A gate in this process, on a real ledger and a real folder. The test plays the client and the server. */
import { CallResults } from "../../services/gate/calls/call-results.ts";
import { Gate } from "../../services/gate/calls/gate.ts";
import { Offers } from "../../services/gate/calls/offers.ts";
import { Drift } from "../../services/gate/mapping/drift.ts";
import { ToolMap } from "../../services/gate/mapping/map.ts";
import { OwnFiles } from "../../services/gate/mapping/own-files.ts";
import { PathLocks } from "../../services/gate/mapping/path-locks.ts";
import { ownMeta } from "../../services/gate/protocol/mcp.ts";
import { Bridge } from "../../services/gate/upstream/bridge.ts";

const incoming = (message) => ({ bytes: Buffer.from(JSON.stringify({ jsonrpc: "2.0", ...message })), tooLarge: false });

export async function turns(count = 1) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
}

/** `bot` is the agent. `onSent` sees each message at the moment that the server is sent it. */
export function gateRig({ backend, stream, folder, map: document, approvalMs = 300_000, onSent = () => {} }) {
  const map = new ToolMap(document, { folder, ownFiles: new OwnFiles([]), env: {} });
  const rig = { sent: [], answers: new Map(), warnings: [], counts: [], locks: new PathLocks() };
  const warn = (text) => rig.warnings.push(text);
  const count = (result) => rig.counts.push(result);
  const settings = { map, locks: rig.locks, drift: new Drift(map, warn), observe: false, approvalMs, warn, count };
  const principal = { backend, stream, actor: "bot" };
  const agent = {
    ...principal,
    account: principal.actor,
    results: new CallResults([backend], stream, warn),
    offers: new Offers(map, principal),
  };
  const client = {
    send(bytes) {
      const message = JSON.parse(bytes);
      if (message.method === undefined) rig.answers.set(message.id, [...(rig.answers.get(message.id) ?? []), message]);
    },
    ended() {},
  };
  let fromServer;
  const server = (events) => {
    fromServer = events.message;
    return {
      async ready() {},
      send(bytes) {
        rig.sent.push(JSON.parse(bytes));
        onSent(rig.sent.at(-1));
      },
      async close() {},
    };
  };
  const gate = new Gate(settings, client, (events) => new Bridge(server, events));
  let ids = 0;
  return Object.assign(rig, {
    gate,
    results: agent.results,
    /** Gives the request's id. */
    ask(method, params, isModern = false) {
      gate.fromClient(
        incoming({ id: ++ids, method, params: { ...(isModern && { _meta: ownMeta() }), ...params } }),
        agent,
      );
      return ids;
    },
    cancel: (requestId) =>
      gate.fromClient(incoming({ method: "notifications/cancelled", params: { requestId } }), agent),
    serverSays: (message) => fromServer(incoming(message)),
    /** Whether any path in the folder is locked. */
    isLocked: () => rig.locks.conflicts([{ folded: "/", kind: "folder" }]),
    async close() {
      await gate.close("The gate is closing.");
      await agent.results.flush(true);
    },
  });
}
