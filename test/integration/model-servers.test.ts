/**
 * Awkward servers, each with a model that is always right. They are stand-ins: the words of each rejection are those
 * that the provider's users have reported.
 */
import { expect, onTestFinished, test } from "vitest";
import { modelDouble, says } from "../support/model-double.mjs";
import { workplace } from "../support/processes.ts";
import { rightModel, textOf } from "../support/right-model.mjs";
import { scored } from "../support/runs.ts";

const small = { family: "controlled", pairs: 2, coordinates: 1, events: 8 };
const everyShape = {
  ...small,
  condition: ["full-history", "read"],
  protocol: ["direct", "analysis", "execute", "transcript", "two-stage"],
};

async function double(reply, options) {
  const server = await modelDouble({ ...options, reply });
  onTestFinished(server.close);
  return server;
}
const runOn = (server, grid, options) =>
  scored(grid, ["model:m"], { modelUrl: server.url, asCommand: true, ...options });

/** `objects` gives the words of a 400, or nothing. */
const rejecting =
  (objects, model = rightModel) =>
  (body, response) => {
    const message = objects(body);
    return message ? void response.writeHead(400).end(JSON.stringify({ error: { message } })) : model(body);
  };
const capOf = (body) => body.max_tokens ?? body.max_completion_tokens ?? Infinity;

/** Thinks for so many tokens before every answer, whatever it is told. `style` is how the thinking shows. */
const thinking = (tokens, style) => (body) => {
  const cut = capOf(body) < tokens + 10;
  const reply = cut ? says("", "length") : rightModel(body);
  const { message } = reply.choices[0];
  reply.usage.completion_tokens = Math.min(capOf(body), tokens + 10);
  if (style === "untagged") message.content = `Let me see.${cut ? "" : `</think>${message.content ?? ""}`}`;
  else if (style !== "hidden") message[style] = "Let me see.";
  return reply;
};

function signing(body) {
  const reply = rightModel(body);
  for (const call of reply.choices[0].message.tool_calls ?? [])
    call.extra_content = { google: { thought_signature: "c2ln" } };
  return reply;
}
const unsigned = (body) =>
  body.messages.some(({ tool_calls }) =>
    tool_calls?.some((call) => call.extra_content?.google.thought_signature !== "c2ln"),
  );

/** Heeds only `max_tokens`, and reads only the end of a long prompt. */
const ollama = (context) => (body) => {
  const reply = rightModel(body);
  reply.usage = {
    prompt_tokens: Math.min(context, Math.ceil(textOf(body).length / 3.5)),
    completion_tokens: Math.min(body.max_tokens ?? 90, 90),
  };
  return reply;
};

const temperature =
  "Unsupported value: 'temperature' does not support 0 with this model. Only the default (1) value is supported.";
const toolsWithEffort =
  "Function tools with reasoning_effort are not supported for m in /v1/chat/completions. To use function tools, use /v1/responses or set reasoning_effort to 'none'.";

test.each([
  ["a plain server", {}, rightModel, []],
  [
    "an OpenAI reasoning model",
    {},
    rejecting(
      (body) =>
        ("temperature" in body && temperature) || (body.tools && body.reasoning_effort !== "none" && toolsWithEffort),
    ),
    [/rejected temperature/, /reasoning_effort none/],
  ],
  [
    "one that takes tools at no effort at all",
    {},
    rejecting((body) =>
      body.reasoning_effort
        ? "Unsupported value: 'reasoning_effort' does not support 'none' with this model."
        : body.tools && toolsWithEffort,
    ),
    [/reasoning_effort none/, /no native tools/],
  ],
  [
    "Gemini",
    {},
    rejecting(
      (body) =>
        ("seed" in body && 'Invalid JSON payload received. Unknown name "seed": Cannot find field.') ||
        (unsigned(body) && "Function call is missing a thought_signature in functionCall parts."),
      signing,
    ),
    [/rejected seed/, /signatures/],
  ],
  [
    "vLLM with a Mistral tokenizer",
    { owner: "vllm", version: "0.26.0" },
    rejecting((body) => body.chat_template_kwargs && "chat_template is not supported for Mistral tokenizers."),
    [/rejected chat_template_kwargs/],
  ],
  [
    "a template that wants roles to alternate",
    { owner: "vllm", version: "0.26.0" },
    rejecting(
      (body) =>
        /user,user/.test(body.messages.map(({ role }) => role).join()) &&
        "Conversation roles must alternate user/assistant/user/assistant/...",
    ),
    [/alternate/],
  ],
  [
    "one that knows few fields",
    {},
    rejecting((body) => {
      const unknown = Object.keys(body).find((field) => !["model", "messages", "max_tokens"].includes(field));
      return unknown && `Unrecognized request argument supplied: ${unknown}`;
    }),
    [/temperature/, /max_tokens is sent/, /no native tools/, /seed/, /not constrained/],
  ],
  [
    "SGLang with a model that always thinks",
    { owner: "sglang" },
    thinking(600, "reasoning_content"),
    [/thinks unasked/],
  ],
  ["OpenRouter with one", {}, thinking(600, "reasoning"), [/thinks unasked/]],
  ["one whose thinking is hidden", {}, thinking(600, "hidden"), [/thinks unasked/]],
  ["one whose thinking has no opening tag", {}, thinking(600, "untagged"), [/thinks unasked/]],
  ["Ollama with room", { owner: "library" }, ollama(32_000), []],
  ["Ollama behind a proxy", {}, ollama(32_000), [/ignored max_completion_tokens/]],
])("%s ends at 100%, and the report says what was changed", async (_name, options, reply, changes) => {
  const { report } = await runOn(await double(reply, options), everyShape);
  expect([report.complete, report.warnings, report.cells.filter((cell) => cell.pairs_correct < 2)]).toEqual([
    true,
    [],
    [],
  ]);
  expect(report.agents[0].served.adaptations ?? []).toEqual(changes.map((change) => expect.stringMatching(change)));
});

test.each([
  ["a model that thinks past its room", thinking(6_000, "reasoning"), small, {}, /Raise --max-tokens/],
  ["one that thinks past the user's cap", thinking(600, "reasoning"), small, { maxTokens: 300 }, /Raise --max-tokens/],
  [
    "one that thinks with thinking off",
    thinking(60, "reasoning"),
    { ...small, thinking: false },
    {},
    /Leave out --thinking/,
  ],
  [
    "Ollama with a short context",
    ollama(600),
    { ...small, events: 64 },
    {},
    /cuts long prompts.*OLLAMA_CONTEXT_LENGTH/,
  ],
  [
    "a router",
    (body) => ({ ...rightModel(body), model: body.tools ? "a" : "b" }),
    everyShape,
    {},
    /as "a" and as "b".*--extra-body/,
  ],
  ["a content filter", () => says("", "content_filter"), small, {}, /content filter/],
  ["a rejection that names nothing", rejecting(() => "Bad request."), small, {}, /--drop-field, --extra-body/],
  [
    "a short context",
    rejecting(() => "This model's maximum context length is 512 tokens."),
    small,
    {},
    /longer context/,
  ],
  [
    "a temperature that cannot be had",
    rejecting((body) => "temperature" in body && temperature),
    { ...small, temperature: 0.5 },
    {},
    /Leave out --temperature/,
  ],
  [
    "native tools that were asked for",
    rejecting((body) => body.tools && "m does not support tools"),
    small,
    { tools: "native" },
    /--tools fenced/,
  ],
  [
    "a schema that is not kept to",
    rejecting((body) => body.response_format && "response_format is unavailable"),
    { ...small, condition: "memory", memory: "json-schema" },
    {},
    /--memory json/,
  ],
])("%s is refused before the run, with what would help", async (_name, reply, grid, options, advice) => {
  const server = await double(reply);
  await expect(runOn(server, grid, options)).rejects.toThrow(advice);
  expect(server.requests.length).toBeLessThan(20);
});

test("a model that always thinks gets all of --max-tokens, for its final choice too", async () => {
  const server = await double(thinking(6_000, "reasoning"));
  const { report } = await runOn(server, { ...small, protocol: "analysis" }, { maxTokens: 9_000 });
  expect([report.cells[0].pairs_correct, capOf(server.requests.at(-1))]).toEqual([2, 9_000]);
});

test("a model that changes, or a prompt that is cut, in the middle of a run is an error and no answer", async () => {
  for (const change of [{ model: "other" }, { usage: { prompt_tokens: 40 } }]) {
    const server = await double((body) => ({ ...ollama(32_000)(body), ...(server.requests.length > 5 && change) }), {
      owner: "library",
    });
    const { report } = await runOn(server, { ...small, pairs: 4 });
    expect([report.complete, report.cells[0].errors, report.cells[0].episodes]).toEqual([false, 6, 2]);
  }
  const { report } = await runOn(await double((body) => ({ ...rightModel(body), model: "cheap-2026-01-01" })), small);
  expect(report.warnings).toEqual([expect.stringContaining("answered for model:m as cheap-2026-01-01")]);
});

test("a quota with no Retry-After is waited out and uses no retry, up to --quota-wait; spent credit is not", async () => {
  let [opened, taken] = [Date.now(), 0];
  const quota = (body, response) => {
    if (Date.now() - opened > 300) [opened, taken] = [Date.now(), 0];
    return ++taken > 6 ? void response.writeHead(429).end("Rate limit reached") : rightModel(body);
  };
  expect((await runOn(await double(quota), { ...small, pairs: 6 })).report.cells[0].pairs_correct).toBe(6);
  const limited = (said) => double((_, response) => void response.writeHead(429).end(said));
  await expect(runOn(await limited("Slow down"), small, { quotaWaitMs: 100 })).rejects.toThrow(/--quota-wait/);
  await expect(runOn(await limited('{"error":{"code":"insufficient_quota"}}'), small)).rejects.toThrow(
    /insufficient_quota/,
  );
});

test("each model of a file gets its own server and key; a refusal exits 2 and records nothing", async () => {
  const seen = new Set();
  const noting =
    (name) =>
    (body, _response, { url, headers }) => {
      seen.add([name, body.model, url, headers.authorization, headers["api-key"], "seed" in body, body.top_k].join());
      return rightModel(body);
    };
  const [a, b, c] = [await double(noting("a")), await double(noting("b")), await double(rejecting(() => "No."))];
  const here = workplace({ A_KEY: "ka", RESIDUALAUTH_MODEL_KEY: "shared" });
  const models = {
    azure: { url: `${a.url}?api-version=2024-10-21`, model: "m", key_env: "A_KEY" },
    local: { url: b.url, model: "m", drop_fields: ["seed"], extra_body: { top_k: 1 } },
  };
  here.file("models.json", JSON.stringify(models));
  const report = await here.json("run --study access --thinking off --pairs 1 --models models.json");
  expect([...seen].sort()).toEqual([
    "a,m,/v1/chat/completions?api-version=2024-10-21,Bearer ka,ka,true,",
    "b,m,/v1/chat/completions,,,false,1",
  ]);
  expect([JSON.stringify(report).includes('"ka"'), await here.json("regrade last")]).toEqual([false, report]);
  const refused = await here.run(`run ${c.flags}`);
  expect([refused.code, (await here.run("runs --json")).lines.length]).toEqual([2, 1]);
});

test("a list of models that refuses the key stops a run only when the chat route refuses it too", async () => {
  const server = await double(
    rejecting(({ messages }) => messages.length === 0 && "messages: at least one message is required"),
  );
  server.refusesListing = true;
  const { report } = await runOn(server, small, { key: "k" });
  expect([report.cells[0].pairs_correct, report.agents[0].served.dialect]).toEqual([2, "openai"]);
  server.reply = (_body, response) => void response.writeHead(401).end("Invalid bearer token");
  await expect(runOn(server, small, { key: "k", asCommand: false })).rejects.toMatchObject({ code: "UNAUTHENTICATED" });
});

test.each([
  ["user/model:latest", "user", "0.24.0", "ollama"],
  ["hf.co/user/model-GGUF:Q4_K_M", "user", "0.24.0", "ollama"],
  ["vllm/model:latest", "vllm", "0.24.0", "ollama"],
  ["meta/model", "meta", undefined, "openai"],
])("%s, owned by %s, with the Ollama version %s, is served by %s", async (id, owner, ollamaVersion, dialect) => {
  const server = Object.assign(await double(ollama(32_000), { id, owner }), { ollamaVersion });
  const { report } = await scored(small, [`model:${id}`], { modelUrl: server.url });
  expect([report.agents[0].served.dialect, "max_tokens" in server.requests[0]]).toEqual([
    dialect,
    dialect === "ollama",
  ]);
});
