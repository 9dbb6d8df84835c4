import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Connection } from "../../../processors/ledger/stream/connection.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { currentAuthority } from "../../../services/client/index.ts";
import { sleep, until } from "../../support/processes.ts";
import { grant, mayEdit, revoke } from "../../support/streams.ts";

const revoked = { name: "DeniedError", reasons: [{ code: "REVOKED", grant_id: "g" }] };
let authority;
let stream;
const guarded = (tool) => stream.guard(tool, mayEdit("agent"))();
beforeEach(async () => {
  authority = new Authority(new MemoryLog());
  stream = await new Connection(authority).create("s", { owner: "org" });
  await stream.apply(grant("g", "org", "agent"));
});
afterEach(() => authority.close());

function* count(steps = []) {
  try {
    for (let step = 0; step < 10; step++) yield steps.push(step);
  } finally {
    steps.push("closed");
  }
}
async function* countAsync(steps) {
  yield* count(steps);
}
class Pages {
  #title = "pages";
  title() {
    return this.#title;
  }
  [Symbol.asyncIterator] = () => countAsync();
}
const bytes = () => ReadableStream.from([...count()].map((n) => Uint8Array.of(n)));

const ongoing = {
  "an async generator": [() => countAsync()],
  "a promise of one": [async () => countAsync()],
  "an async iterable": [() => new Pages()],
  "a Node stream": [() => Readable.from(count())],
  "a web stream": [() => ReadableStream.from(count())],
  "a response": [() => new Response(bytes()), (response) => response.body],
};

test.each(Object.entries(ongoing))("%s gives nothing more once a revoke is acknowledged", async (_, [tool, bodyOf]) => {
  const result = await guarded(tool);
  const got = [];
  const read = async () => {
    for await (const item of bodyOf?.(result) ?? result) if (got.push(item) === 2) await stream.apply(revoke("g"));
  };
  await expect(read()).rejects.toMatchObject(revoked);
  expect(got).toHaveLength(2);
});

test.each(Object.entries(ongoing))("%s is read whole, and then is watched no more", async (_, [tool, bodyOf]) => {
  let signal;
  const result = await guarded(() => {
    signal = currentAuthority().signal;
    return tool();
  });
  const got = [];
  for await (const item of bodyOf?.(result) ?? result) got.push(Number(item));
  await stream.apply(revoke("g"));
  await sleep(60);
  expect([got, signal.aborted]).toEqual([[...count()], false]);
});

test("a revoked generator takes no further step, and runs its finally block", async () => {
  const steps = [];
  const items = await guarded(() => countAsync(steps));
  await items.next();
  await stream.apply(revoke("g"));
  await expect(items.next()).rejects.toMatchObject(revoked);
  await until(() => steps.includes("closed"));
  expect(steps).toEqual([0, "closed"]);
});

test("a step that never ends does not hold up the caller, and sees the signal", async () => {
  let signal;
  const items = await guarded(async function* () {
    signal = currentAuthority().signal;
    await stream.apply(revoke("g"));
    yield await new Promise(() => {});
  });
  await expect(items.next()).rejects.toMatchObject(revoked);
  expect(signal.aborted).toBe(true);
});

test("a quick generator that never waits is stopped too", async () => {
  const items = await guarded(async function* () {
    for (let n = 0; n < 1e7; n++) yield n;
  });
  const read = async () => {
    for await (const n of items) if (n === 500) void stream.apply(revoke("g"));
  };
  await expect(read()).rejects.toMatchObject(revoked);
});

test("a plain generator stops at its first step after the signal", async () => {
  const items = await guarded(() => count());
  expect(items.next().value).toBe(1);
  await stream.apply(revoke("g"));
  await sleep(100);
  expect(() => items.next()).toThrow(/REVOKED/);
});

test("a piped stream is destroyed, with what it had buffered", async () => {
  const source = new PassThrough();
  expect(await guarded(() => source)).toBe(source);
  source.write("secret");
  const [[error]] = await Promise.all([once(source, "error"), stream.apply(revoke("g"))]);
  expect([error.code, source.read()]).toEqual(["DENIED", null]);
});

test("a result keeps its class and its other members", async () => {
  const pages = await guarded(() => new Pages());
  const response = await guarded(() => new Response("body", { status: 201, headers: { a: "b" } }));
  expect([pages instanceof Pages, pages.title()]).toEqual([true, "pages"]);
  expect([response.status, response.headers.get("a"), await response.text()]).toEqual([201, "b", "body"]);
});

test.each([
  ["never looks at the signal", () => {}],
  ["takes the signal and ignores it", () => currentAuthority().signal],
])("the answer of a tool that %s is withheld", async (_, look) => {
  const tool = async () => {
    look();
    await stream.apply(revoke("g"));
    await sleep(3_000);
    return "secret";
  };
  await expect(guarded(tool)).rejects.toMatchObject(revoked);
});

test("each call finds its own authority, whatever arguments a framework adds", async () => {
  await stream.apply(grant("h", "org", "other"));
  const tool = async (_input, _options) => {
    await sleep(5);
    const { verdict, signal } = currentAuthority();
    await Promise.race([once(signal, "abort"), sleep(400)]);
    return [verdict.path, signal.aborted];
  };
  const calls = ["agent", "other"].map((actor) => stream.guard(tool, mayEdit(actor))("in", { signal: "theirs" }));
  await sleep(50);
  await stream.apply(revoke("g"));
  expect(await Promise.all(calls)).toEqual([
    [["g"], true],
    [["h"], false],
  ]);
  expect(currentAuthority).toThrow(/outside a guarded call/);
});

test("a principal's calls share one channel", async () => {
  const subscribe = vi.spyOn(authority, "subscribe");
  const calls = Promise.allSettled(Array.from({ length: 50 }, () => guarded(() => new Promise(() => {}))));
  await sleep(100);
  await stream.apply(revoke("g"));
  expect([(await calls).map(({ reason }) => reason.code), subscribe.mock.calls.length]).toEqual([
    Array(50).fill("DENIED"),
    1,
  ]);
});

test("work stops when the ledger falls silent", async () => {
  vi.spyOn(authority, "checks").mockReturnValue(new Promise(() => {}));
  await expect(guarded(() => new Promise(() => {}))).rejects.toThrow(/can no longer be confirmed.*no answer/);
});

const drained = async (items) => {
  const got = [];
  for await (const item of items) got.push(item);
  return got;
};

test("a second pass over an iterable is checked like the first", async () => {
  const pages = await guarded(() => new Pages());
  expect([await drained(pages), await drained(pages)].flat()).toHaveLength(20);
  await stream.apply(revoke("g"));
  await expect(drained(pages)).rejects.toMatchObject(revoked);
});

test("a web stream that is written to takes nothing after a revoke", async () => {
  const written = [];
  const writer = (await guarded(() => new WritableStream({ write: (item) => void written.push(item) }))).getWriter();
  await writer.write(1);
  await stream.apply(revoke("g"));
  await expect(writer.write(2)).rejects.toMatchObject(revoked);
  expect(written).toEqual([1]);
});

test("a stream of bytes can still be read into the reader's own buffer", async () => {
  const reader = (await guarded(() => new Blob(["abc"]).stream())).getReader({ mode: "byob" });
  const read = async () => (await reader.read(new Uint8Array(2))).value.length;
  expect([await read(), await read(), await read()]).toEqual([2, 1, 0]);
});

test("a Node stream's own code finds its authority, however it is read", async () => {
  function* seqs() {
    yield currentAuthority().verdict.seq;
  }
  expect(await once(await guarded(() => Readable.from(seqs())), "data")).toEqual([2]);
});

test("closing the connection stops a result that was never finished", async () => {
  const connection = new Connection(authority);
  const signal = await connection
    .stream("s")
    .guard(async function* ({ signal }) {
      yield signal;
    }, mayEdit("agent"))()
    .then(async (items) => (await items.next()).value);
  await connection.close();
  await until(() => signal.aborted, 5_000);
  expect(signal.reason.message).toMatch(/connection was closed/);
});

test("a call stops on its holder's last grant ending with no further check, and goes on while another covers it", async () => {
  await stream.apply(grant("spare", "org", "agent"));
  const checks = vi.spyOn(authority, "checks");
  const call = guarded(({ signal }) => once(signal, "abort").then(() => signal.reason.reasons));
  await until(() => checks.mock.calls.length > 0);
  await stream.apply(revoke("spare"));
  await until(() => checks.mock.settledResults.length > 1);
  checks.mockImplementation(() => new Promise(() => {}));
  await stream.apply(revoke("g"));
  expect(await call).toEqual(revoked.reasons);
});
