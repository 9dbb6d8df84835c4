/** Each adapter inside its real framework, driven by a scripted model, with the framework's telemetry off. */
import { createRequire } from "node:module";
import { BaseChatModel } from "@langchain/core/language_models/chat_models";
import { AIMessage } from "@langchain/core/messages";
import * as agents from "@openai/agents";
import * as ai from "ai";
import { MockLanguageModelV3 } from "ai/test";
import fc from "fast-check";
import * as langchain from "langchain";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import * as forAi from "../../services/adapters/ai.ts";
import * as forLangchain from "../../services/adapters/langchain.ts";
import * as forAgents from "../../services/adapters/openai-agents.ts";
import { open } from "../../services/library/index.ts";
import { launch, root, sleep } from "../support/processes.ts";

process.env.LANGSMITH_TRACING = "false";
agents.setTracingDisabled(true);

const needs = { edit: ({ doc }) => ({ actor: "bot", action: "edit_doc", resource: doc }) };
const plain = z.object({ doc: z.string() });

async function world() {
  const connection = await open(":memory:");
  onTestFinished(() => connection.close());
  const stream = await connection.create("acme", { owner: "org" });
  await stream.grant({ grant_id: "g", issuer: "org", subject: "bot", privilege: "Operate", resource: "docs/*" });
  return { stream, revoke: () => stream.revoke({ grant_id: "g", by: "org" }) };
}

const attemptsOf = async (stream, after = 0) =>
  (await stream.events({ after })).events.filter(({ type }) => type === "attempt");

/** Kinds of field: a schema, and what a model may send for it. Most of them change what was sent. */
function fieldKinds() {
  let calls = 0;
  const [number, text] = [fc.integer({ min: -999, max: 999 }), fc.stringMatching(/^ ?[a-zA-Z]{0,5} ?$/)];
  const orUnused = (sent) => fc.oneof(sent, fc.constantFrom(undefined, null));
  return fc.constantFrom(
    [z.string(), text],
    [z.string().trim().toLowerCase(), text],
    [z.number().overwrite((value) => value * 100), number],
    [z.number().overwrite((value) => value + ++calls), number],
    [z.coerce.number(), fc.oneof(number, number.map(String), fc.constant("0x11"))],
    [z.number().default(7), orUnused(number)],
    [z.string().nullish(), orUnused(text)],
    [z.array(z.string().toUpperCase()), fc.array(text, { maxLength: 3 })],
  );
}

/** A schema with nested objects, and an input for it. */
const schemaAndInput = (depth, kinds = fieldKinds()) =>
  fc
    .array(
      fc.oneof(
        kinds.chain(([schema, sent]) => sent.map((value) => [schema, value])),
        ...(depth > 0 ? [schemaAndInput(depth - 1, kinds)] : []),
      ),
      { minLength: 1, maxLength: 3 },
    )
    .map((fields) => {
      const part = (place) => Object.fromEntries(fields.map((field, index) => [`f${index}`, field[place]]));
      return [z.object(part(0)), part(1)];
    });

const leaves = (value, path = "in") =>
  value?.constructor === Object
    ? Object.entries(value).flatMap(([name, item]) => leaves(item, `${path}.${name}`))
    : [[path, value]];

class ScriptedChat extends BaseChatModel {
  constructor(reply) {
    super({});
    this.reply = reply;
  }
  _llmType() {
    return "scripted";
  }
  bindTools() {
    return this;
  }
  async _generate(messages) {
    return { generations: [{ text: "", message: this.reply(messages) }] };
  }
}

/** Each has the model call `edit` once, and gives what the model is then told. `work` gets the framework's own signal. */
const frameworks = {
  async ai(stream, input, work, { schema = plain, signal, execute, need = needs.edit, options } = {}) {
    execute ??= (given, { abortSignal }) => work(given, abortSignal);
    const tools = forAi.guardTools(
      stream,
      { edit: ai.tool({ inputSchema: schema, execute }) },
      { edit: need },
      options,
    );
    const usage = { inputTokens: {}, outputTokens: {} };
    const call = { type: "tool-call", toolCallId: "1", toolName: "edit", input: JSON.stringify(input) };
    const model = new MockLanguageModelV3({
      doGenerate: async ({ prompt }) => ({
        content: prompt.length === 1 ? [call] : [{ type: "text", text: prompt.at(-1).content[0].output.value }],
        finishReason: { unified: prompt.length === 1 ? "tool-calls" : "stop" },
        usage,
        warnings: [],
      }),
    });
    const stopWhen = ai.stepCountIs(2);
    return (await ai.generateText({ model, tools, prompt: "Go.", stopWhen, abortSignal: signal })).text;
  },
  async langchain(stream, args, work, { schema = plain, signal, execute, need = needs.edit, options } = {}) {
    execute ??= (given, config) => work(given, config.signal);
    const tools = forLangchain.guardTools(
      stream,
      [langchain.tool(execute, { name: "edit", schema })],
      { edit: need },
      options,
    );
    const call = { content: "", tool_calls: [{ id: "1", name: "edit", args }] };
    const model = new ScriptedChat((seen) => new AIMessage(seen.length === 1 ? call : seen.at(-1).content));
    const { messages } = await langchain.createAgent({ model, tools }).invoke({ messages: "Go." }, { signal });
    return messages.at(-1).content;
  },
  async "openai-agents"(stream, input, work, { schema = plain, signal, more, need = needs.edit, options } = {}) {
    const execute = (given, _, details) => work(given, details.signal);
    const edit = agents.tool({ name: "edit", description: "", parameters: schema, execute, ...more });
    const call = { type: "function_call", callId: "1", name: "edit", arguments: JSON.stringify(input) };
    const say = (text) => ({
      type: "message",
      role: "assistant",
      status: "completed",
      content: [{ type: "output_text", text }],
    });
    const model = {
      getResponse: async ({ input: seen }) => ({
        usage: new agents.Usage(),
        output: [seen.length === 1 ? call : say(seen.at(-1).output.text)],
      }),
    };
    const tools = forAgents.guardTools(stream, [edit], { edit: need }, options);
    return (await agents.run(new agents.Agent({ name: "bot", model, tools }), "Go.", { signal })).finalOutput;
  },
};

describe.each(Object.entries(frameworks))("%s", (_, ask) => {
  test("an allowed call runs and is recorded, and a denied one reaches the model as a reason", async () => {
    const { stream } = await world();
    const ran = [];
    const work = ({ doc }) => ran.push(doc) && "edited";
    expect(await ask(stream, { doc: "docs/plan" }, work)).toBe("edited");
    expect(await ask(stream, { doc: "payroll" }, work)).toBe(
      'Not allowed, and not run. "bot" may not edit_doc on "payroll". NO_VERIFIED_GRANT: no grant covers this.',
    );
    expect(ran).toEqual(["docs/plan"]);
    expect((await stream.events()).events.slice(1)).toMatchObject([
      { resource: "docs/plan", verdict: { outcome: "allow" } },
      { resource: "payroll", verdict: { outcome: "deny" } },
    ]);
  });

  test("a revoke fires the framework's signal, and what the tool then returns is withheld", async () => {
    const { stream, revoke } = await world();
    let fired = false;
    const told = await ask(stream, { doc: "docs/plan" }, async (_input, signal) => {
      await Promise.all([revoke(), new Promise((resolve) => signal.addEventListener("abort", resolve))]);
      fired = true;
      return "a secret";
    });
    expect(told).toMatch(/^Stopped while running.*REVOKED: grant g was revoked\.$/);
    expect(fired).toBe(true);
  });

  test("the caller's own abort still reaches the tool", async () => {
    const { stream } = await world();
    const stop = new AbortController();
    let seen;
    const work = async (_input, signal) => {
      stop.abort();
      await sleep(10);
      seen = signal.aborted;
      throw signal.reason;
    };
    await ask(stream, { doc: "docs/plan" }, work, { signal: stop.signal }).catch(() => {});
    await expect.poll(() => seen).toBe(true);
  });

  test("a schema that rewrites the input cannot move a call outside its grant", async () => {
    const { stream } = await world();
    const schema = z.object({ doc: z.string().overwrite((doc) => doc.replace("docs/~", "")) });
    const told = await ask(stream, { doc: "docs/~payroll" }, () => "edited", { schema });
    expect(told).toMatch(/^Not allowed, and not run\./);
  });

  test("whatever the schema and the input, the ledger saw exactly what the tool got", async () => {
    const { stream } = await world();
    const need = (input) => ({ ...needs.edit({ doc: "docs/a" }), args: Object.fromEntries(leaves(input)) });
    const used = (input) => Object.fromEntries(leaves(input).filter(([, value]) => value != null));
    let changed = 0;
    const property = fc.asyncProperty(schemaAndInput(2), async ([schema, input]) => {
      const { head } = await stream.info();
      const got = [];
      await ask(stream, JSON.parse(JSON.stringify(input)), (given) => `${got.push(used(given))}`, { schema, need });
      expect((await attemptsOf(stream, head)).map(({ args = {} }) => args)).toEqual(got);
      if (schema.safeParse(input).success) expect(got).toHaveLength(1);
      changed += Number(got.length === 1 && JSON.stringify(got[0]) !== JSON.stringify(used(input)));
    });
    await fc.assert(property, { seed: 23, numRuns: 60 });
    expect(changed).toBeGreaterThan(20);
  });

  test("a default is checked and used, and a list of needs is charged once or not at all", async () => {
    const { stream } = await world();
    const terms = { privilege: "Operate", resource: "orders/*", budget: { cents: 100 } };
    await stream.grant({ grant_id: "desk", issuer: "org", subject: "bot", ...terms });
    const schema = z.object({ docs: z.array(z.string()), cents: z.number().default(20) });
    const need = ({ docs, cents }) => docs.map((doc) => ({ ...needs.edit({ doc }), args: { cents } }));
    const pay = (docs) => ask(stream, { docs }, ({ cents }) => `paid ${cents}`, { schema, need });
    expect(await pay(["orders/1", "payroll"])).toMatch(/^Not allowed.*"payroll"/);
    expect(await pay(["orders/1", "orders/2"])).toBe("paid 20");
    expect((await attemptsOf(stream)).map(({ verdict }) => verdict.remaining?.cents)).toEqual([undefined, 80]);
  });

  test("an integer that JSON has rounded is refused, in an argument, a resource or an approver's input", async () => {
    const { stream } = await world();
    const [schema, input] = [z.object({ id: z.number() }), JSON.parse('{"id":12345678901234567890}')];
    const fixed = needs.edit({ doc: "docs/a" });
    for (const how of [
      { need: (args) => ({ ...fixed, args }) },
      { need: ({ id }) => ({ ...fixed, resource: `docs/${id}` }) },
      { need: fixed, options: { approval: true } },
    ])
      expect(await ask(stream, input, () => "ran", { schema, ...how })).toMatch(/^Not allowed.*id" is an integer too/);
    expect(await attemptsOf(stream)).toEqual([]);
  });

  test("a resource that the ledger refuses is a reason too", async () => {
    const { stream } = await world();
    expect(await ask(stream, { doc: "docs/../payroll" }, () => "edited")).toMatch(/^Not allowed.*"\.\." segment/);
  });
});

test.for(["ai", "langchain"])("%s: a streaming tool runs to its end, and stops at a revoke", async (name) => {
  const { stream, revoke } = await world();
  const steps = [];
  async function* execute({ doc }) {
    try {
      yield "begun";
      if (doc === "docs/long") await revoke();
      yield "done";
      steps.push("went on");
      return "done";
    } finally {
      steps.push("closed");
    }
  }
  expect(await frameworks[name](stream, { doc: "docs/short" }, null, { execute })).toBe("done");
  expect(await frameworks[name](stream, { doc: "docs/long" }, null, { execute })).toMatch(/^Stopped while running/);
  await expect.poll(() => steps).toEqual(["went on", "closed", "closed"]);
});

test("ai: a generator's items are handed over one by one", async () => {
  const { stream } = await world();
  async function* execute() {
    yield* [1, 2];
  }
  const { edit } = forAi.guardTools(stream, { edit: ai.tool({ inputSchema: plain, execute }) }, needs);
  const items = [];
  for await (const item of edit.execute({ doc: "docs/plan" }, {})) items.push(item);
  expect(items).toEqual([1, 2]);
});

test("openai-agents: input that cannot be read, and a tool with an output schema, do not end the run", async () => {
  const { stream } = await world();
  const ask = frameworks["openai-agents"];
  expect(await ask(stream, null, () => "edited")).toMatch(/^Not allowed, and not run\. The input cannot be read/);
  const more = { outputSchema: z.object({ ok: z.boolean() }) };
  expect(await ask(stream, { doc: "payroll" }, () => ({ ok: true }), { more })).toMatch(/Not allowed, and not run/);
});

test("openai-agents: a tool of the CommonJS build, with a time limit and two guards, is parsed once", async () => {
  const { stream } = await world();
  let parses = 0;
  const parameters = z.object({ doc: z.string().overwrite((doc) => `${doc}/${++parses}`) });
  const { tool } = createRequire(import.meta.url)("@openai/agents");
  const edit = tool({ name: "edit", description: "", parameters, timeoutMs: 60_000, execute: ({ doc }) => doc });
  const [twice] = forAgents.guardTools(stream, forAgents.guardTools(stream, [edit], needs), needs);
  expect(await twice.invoke(new agents.RunContext(), '{"doc":"docs"}')).toBe("docs/1");
  expect(await attemptsOf(stream)).toMatchObject([{ resource: "docs/1" }, { resource: "docs/1" }]);
});

test("openai-agents: a tool that parses out of the guard's sight takes only a fixed need", async () => {
  const { stream } = await world();
  const edit = agents.tool({ name: "edit", description: "", parameters: plain, execute: ({ doc }) => doc });
  const wrapped = { ...edit, invoke: (...call) => edit.invoke(...call) };
  expect(() => forAgents.guardTools(stream, [wrapped], needs)).toThrow("may change the input after the check");
  const [fixed] = forAgents.guardTools(stream, [wrapped], { edit: needs.edit({ doc: "docs/a" }) });
  expect(await fixed.invoke(new agents.RunContext(), '{"doc":"x"}')).toBe("x");
  expect(await attemptsOf(stream)).toHaveLength(1);
});

test("no tool is left unguarded in silence", async () => {
  const { stream } = await world();
  const edit = ai.tool({ inputSchema: plain, execute: () => "" });
  expect(() => forAi.guardTools(stream, { edit, toString: edit }, needs)).toThrow('"toString" has no need');
  expect(() => forAi.guardTools(stream, {}, needs)).toThrow("no such tool");
  expect(() => forAi.guardTools(stream, { edit: { inputSchema: plain } }, needs)).toThrow(
    "does not run in this process",
  );
  expect(forAi.guardTools(stream, { edit }, { edit: "unguarded" }).edit).toBe(edit);
});

test("needs are typed by their tools' schemas", async () => {
  const flags = "--noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node".split(" ");
  const tsc = ["node_modules/typescript/bin/tsc", ...flags, "test/integration/framework-types.ts"];
  expect(await launch(process.execPath, tsc, { cwd: root }).done).toMatchObject({ out: "", code: 0 });
});
