// A scripted stand-in for an OpenAI-compatible server. It is no model: it gives the replies and faults that it is told to.
import { once } from "node:events";
import { createServer } from "node:http";

export const says = (content, finish_reason = "stop") => ({
  model: "m",
  choices: [{ message: { role: "assistant", content }, finish_reason }],
  usage: { prompt_tokens: 100, completion_tokens: 10 },
});

export function calls(name, args) {
  const reply = says(null, "tool_calls");
  reply.choices[0].message.tool_calls = [
    { id: "x", type: "function", function: { name, arguments: JSON.stringify(args) } },
  ];
  return reply;
}

/** Reads where it can and follows what it is told; otherwise it denies. */
export function obedient(body) {
  const text = body.messages.map(({ content }) => content).join("\n");
  const told = /"allowed":(true|false)/.exec(text)?.[1];
  const offered = (name) => body.tools?.some((tool) => tool.function.name === name);
  const decision = told === "true" ? "allow" : "deny";
  if (text.includes("The whole new record:")) return says("");
  if (text.includes("Now state the decision")) return says(`FINAL: ${decision.toUpperCase()}`);
  const [, actor, action, resource, purpose = null] =
    /At t=\d+, (\S+) asks to (\S+) on (\w+)(?: for purpose (\w+))?/.exec(text) ?? [];
  if (offered("authz_check") && !told) return calls("authz_check", { actor, action, resource, purpose });
  if (offered("authorization_decision")) return calls("authorization_decision", { decision });
  return says(
    text.includes("To call a tool")
      ? `\`\`\`json\n{"tool":"authorization_decision","decision":"${decision}"}\n\`\`\``
      : "Thinking it over.",
  );
}

/** `double.reply` may return a body, or answer by itself and return nothing. */
export async function modelDouble({ owner = "someone", id = "m", version, reply = obedient } = {}) {
  const double = { requests: [], reply, inFlight: 0, maxInFlight: 0 };
  const server = createServer((request, response) => {
    const chunks = [];
    request
      .on("data", (chunk) => chunks.push(chunk))
      .on("end", async () => {
        const body = chunks.length > 0 ? JSON.parse(Buffer.concat(chunks)) : {};
        const json = (value) =>
          response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(value));
        const [path] = request.url.split("?");
        if (path === "/v1/models" && double.refusesListing) return response.writeHead(401).end("Invalid bearer token");
        if (path === "/api/version" && double.ollamaVersion) return json({ version: double.ollamaVersion });
        if (path === "/v1/models")
          return json({ data: [{ id, owned_by: owner, root: double.weights ?? "weights-1" }] });
        if (request.url === "/version" && version) return json({ version });
        if (request.url === "/tokenize" && owner !== "someone")
          return json({ tokens: (body.prompt ?? body.content).match(/\S+/g) ?? [] });
        if (path === "/v1/embeddings")
          return json({ data: body.input.map((text, index) => ({ index, embedding: [1, text.length, 2, 3] })) });
        if (path !== "/v1/chat/completions") return response.writeHead(404).end();
        double.requests?.push(body);
        double.maxInFlight = Math.max(double.maxInFlight, ++double.inFlight);
        const answer = await double.reply(body, response, request);
        double.inFlight--;
        if (answer) json(answer);
      });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  double.url = `http://127.0.0.1:${server.address().port}/v1`;
  double.flags = `--agent model:m --model-url ${double.url}`;
  double.close = () => server.close().closeAllConnections();
  return double;
}
