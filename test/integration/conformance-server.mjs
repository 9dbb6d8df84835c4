// The tools, prompts and resources that the conformance suite's scenarios ask for, on the official SDK's first version.
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import * as types from "@modelcontextprotocol/sdk/types.js";

const schemas = new Map(Object.entries(types));
const text = (words) => ({ type: "text", text: words });
const image = { type: "image", mimeType: "image/png", data: "AAAA" };
const embedded = (uri) => ({ type: "resource", resource: { uri, mimeType: "text/plain", text: "Embedded." } });

async function thrice(notify, method, paramsOf) {
  for (const step of [0, 50, 100]) await notify({ method, params: paramsOf(step) }).then(() => sleep(50));
  return [text("Done.")];
}

async function elicit({ sendRequest }, properties) {
  const params = { message: "Tell us.", requestedSchema: { type: "object", properties } };
  return [text(JSON.stringify(await sendRequest({ method: "elicitation/create", params }, types.ElicitResultSchema)))];
}

const titled = ["1", "2", "3"].map((n) => ({ const: `value${n}`, title: `Value ${n}` }));
const options = ["option1", "option2", "option3"];
const tools = {
  test_simple_text: () => [text("Plain.")],
  test_image_content: () => [image],
  test_audio_content: () => [{ type: "audio", mimeType: "audio/wav", data: "AAAA" }],
  test_embedded_resource: () => [embedded("test://embedded-resource")],
  test_multiple_content_types: () => [text("Mixed."), image, embedded("test://mixed-content-resource")],
  test_error_handling: () => [text("It failed.")],
  test_tool_with_logging: (extra) =>
    thrice(extra.sendNotification, "notifications/message", (step) => ({ level: "info", data: `${step}` })),
  test_tool_with_progress: ({ sendNotification, _meta }) =>
    thrice(sendNotification, "notifications/progress", (progress) => ({
      progressToken: _meta.progressToken,
      progress,
      total: 100,
    })),
  async test_sampling({ sendRequest }) {
    const params = { messages: [{ role: "user", content: text("Say something.") }], maxTokens: 100 };
    return [(await sendRequest({ method: "sampling/createMessage", params }, types.CreateMessageResultSchema)).content];
  },
  test_elicitation: (extra) => elicit(extra, { username: { type: "string" }, email: { type: "string" } }),
  test_elicitation_sep1034_defaults: (extra) =>
    elicit(extra, {
      name: { type: "string", default: "John Doe" },
      age: { type: "integer", default: 30 },
      score: { type: "number", default: 95.5 },
      status: { type: "string", enum: ["active", "inactive", "pending"], default: "active" },
      verified: { type: "boolean", default: true },
    }),
  test_elicitation_sep1330_enums: (extra) =>
    elicit(extra, {
      untitledSingle: { type: "string", enum: options },
      titledSingle: { type: "string", oneOf: titled },
      legacyEnum: { type: "string", enum: ["opt1", "opt2", "opt3"], enumNames: ["One", "Two", "Three"] },
      untitledMulti: { type: "array", items: { type: "string", enum: options } },
      titledMulti: { type: "array", items: { anyOf: titled } },
    }),
};
const prompts = {
  test_simple_prompt: () => [text("Plain.")],
  test_prompt_with_arguments: ({ arg1, arg2 }) => [text(`${arg1} and ${arg2}`)],
  test_prompt_with_embedded_resource: ({ resourceUri }) => [embedded(resourceUri), text("Read it.")],
  test_prompt_with_image: () => [image, text("Look.")],
};
const named = (names, more) => names.map((name) => ({ name, description: name, ...more }));

function connect(transport) {
  const capabilities = { tools: {}, prompts: {}, resources: { subscribe: true }, logging: {}, completions: {} };
  const server = new Server({ name: "conformance", version: "1" }, { capabilities });
  const handlers = {
    ListTools: () => ({ tools: named(Object.keys(tools), { inputSchema: { type: "object" } }) }),
    CallTool: async ({ name }, extra) => ({
      content: await tools[name](extra),
      isError: name === "test_error_handling",
    }),
    ListPrompts: () => ({ prompts: named(Object.keys(prompts)) }),
    GetPrompt: (params) => ({
      messages: prompts[params.name](params.arguments).map((content) => ({ role: "user", content })),
    }),
    ListResources: () => ({ resources: named(["text"], { uri: "test://static-text" }) }),
    ReadResource: ({ uri }) => ({
      contents: [{ uri, mimeType: "text/plain", ...(uri.endsWith("binary") ? { blob: "AAAA" } : { text: uri }) }],
    }),
    Subscribe: () => ({}),
    Unsubscribe: () => ({}),
    Complete: () => ({ completion: { values: ["a"] } }),
  };
  for (const [name, handle] of Object.entries(handlers)) {
    server.setRequestHandler(schemas.get(`${name}RequestSchema`), ({ params }, extra) => handle(params, extra));
  }
  return server.connect(transport);
}

if (process.argv[2] === "http") {
  const sessions = new Map();
  const http = createServer(async (request, response) => {
    if (!request.headers.host.startsWith("127.0.0.1")) return response.writeHead(403).end();
    let transport = sessions.get(request.headers["mcp-session-id"]);
    if (transport === undefined) {
      const onsessioninitialized = (id) => sessions.set(id, transport);
      transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, onsessioninitialized });
      await connect(transport);
    }
    await transport.handleRequest(request, response);
  });
  http.listen(0, "127.0.0.1", () => console.log(`listening on http://127.0.0.1:${http.address().port}/mcp`));
} else if (process.argv[2] === "names")
  console.log(JSON.stringify({ tools: Object.keys(tools), prompts: Object.keys(prompts) }));
else await connect(new StdioServerTransport());
