import { appendFileSync, createReadStream, rmSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { open } from "../../dist/services/library/index.js";
import { nodePeer } from "./installed.mjs";
import { atLeast, atMost, command, figure, folder, row, seconds } from "./measure.mjs";
import { batches, chains, events } from "./workload.mjs";

const [small, large] = [100_000, 1_000_000];
for (const size of [small, large]) {
  for (const batch of batches(events(chains(size)), 10_000))
    appendFileSync(join(folder, `${size}.jsonl`), batch.map((event) => `${JSON.stringify(event)}\n`).join(""));
}

/** The same lines as plain rows, with no index, committed as often and as durably. */
async function plainRows(Database, name) {
  const db = new Database(join(folder, name));
  db.exec(
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE events (type, grant_id, issuer, subject, privilege, resource, delegable); BEGIN",
  );
  const insert = db.prepare("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)");
  let lines = 0;
  for await (const line of createInterface(createReadStream(join(folder, `${large}.jsonl`)))) {
    const {
      type,
      grant_id,
      issuer,
      by,
      subject = null,
      privilege = null,
      resource = null,
      delegable,
    } = JSON.parse(line);
    insert.run(type, grant_id, issuer ?? by, subject, privilege, resource, Number(delegable === true));
    if (++lines % 2_000 === 0) db.exec("COMMIT; BEGIN");
  }
  db.exec("COMMIT");
}

const lines = {
  ingest: (n) => `ingest ${n}.jsonl --owner org --stream s`,
  check: () => "check --stream s lead-1 edit_doc docs/item-1",
  grant: () => "grant --stream s --subject guest --privilege View --resource notes",
  attempt: () => "attempt --stream s guest read_doc notes",
  revoke: () => "revoke --stream s grant-1-0",
  who: () => "who --stream s edit_doc docs/item-2",
  what: () => "what --stream s lead-1",
  impact: () => "impact --stream s grant-2-0",
  "show ledger": () => "show ledger --stream s --json",
  "show graph": () => "show graph --stream s --json",
  "show residual": () => "show residual --stream s --json",
  export: () => "export --stream s",
  copy: (n) => `copy ${n}.db copy-${n}.db`,
  verify: () => "verify --stream s",
  head: () => "head --stream s",
  audit: () => "audit --stream s",
  diff: (n) => `diff s s@${n}`,
  "episodes --from-stream": () => "episodes --from-stream s --pairs 4",
};
const growth = [];
for (const [name, line] of Object.entries(lines)) {
  const [a, b] = [await command(`${line(small)} --log ${small}.db`), await command(`${line(large)} --log ${large}.db`)];
  growth.push({ name, time: b.time / a.time, memory: b.memory / a.memory, large: b });
}

const ingest = growth[0].large;
for (const [driver, Database] of [
  ["better-sqlite3", nodePeer("better-sqlite3")],
  ["our own driver", (await import("@photostructure/sqlite")).DatabaseSync],
]) {
  const plain = await seconds(() => plainRows(Database, `${driver}.db`));
  row(
    `Durable ingest rate, over plain rows with ${driver}`,
    plain / ingest.time,
    atLeast(0.5),
    `1,050,000 events in ${figure(ingest.time)} and ${figure(plain)} s`,
  );
}
for (const what of ["time", "memory"]) {
  const from = growth.map((each) => `${each.name} ${figure(each[what])}`).join(", ");
  row(
    `Ten times the events: the worst growth in ${what}`,
    Math.max(...growth.map((each) => each[what])),
    atMost(12),
    from,
  );
}

const path = join(folder, `${large}.db`);
async function opening() {
  const log = await open(path);
  return seconds(() => log.stream("s").info()).finally(() => log.close());
}
const quick = await opening();
rmSync(`${path}-snapshots`, { recursive: true });
const slow = await opening();
row(
  "Opening 1,050,000 events by replay, over from a snapshot",
  slow / quick,
  atLeast(5),
  `${figure(slow)} and ${figure(quick)} s`,
);

const note = `${JSON.stringify({ type: "status", text: "x".repeat(300) })}\n`;
for (let part = 0; part < 100; part++) appendFileSync(join(folder, "notes.jsonl"), note.repeat(10_000));
const { memory } = await command("ingest notes.jsonl --owner org --stream s --log notes.db", [
  "--max-old-space-size=64",
]);
row("Peak MiB to ingest a 313 MiB file of notes", memory, null, "under a heap limit of 64 MiB");
