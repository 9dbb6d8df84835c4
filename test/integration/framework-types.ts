/** Compiled, and never run. Each line marked as an error must be one. */
import * as agents from "@openai/agents";
import * as ai from "ai";
import * as langchain from "langchain";
import * as forAi from "residualauth/ai";
import type { Stream } from "residualauth/client";
import * as forLangchain from "residualauth/langchain";
import * as forAgents from "residualauth/openai-agents";
import { z } from "zod";

declare const stream: Stream;
const schema = z.object({ doc: z.string() });
const need = (resource: string) => ({ action: "edit_doc", resource });

const set = { edit: ai.tool({ inputSchema: schema, execute: async ({ doc }) => doc }) };
forAi.guardTools(stream, set, { edit: ({ doc }) => need(doc) }) satisfies typeof set;
// @ts-expect-error
forAi.guardTools(stream, set, { edit: ({ path }) => need(path) });
// @ts-expect-error
forAi.guardTools(stream, set, {});

const edit = langchain.tool(({ doc }) => doc, { name: "edit", schema });
langchain.createAgent({ model: "m", tools: forLangchain.guardTools(stream, [edit], { edit: ({ doc }) => need(doc) }) });
// @ts-expect-error
forLangchain.guardTools(stream, [edit], { edit: ({ path }) => need(path) });
// @ts-expect-error
forLangchain.guardTools(stream, [edit], { edti: "unguarded" });

const change = agents.tool({ name: "edit", description: "", parameters: schema, execute: ({ doc }) => doc });
new agents.Agent({ name: "bot", tools: forAgents.guardTools(stream, [change], { edit: ({ doc }) => need(doc) }) });
// @ts-expect-error
forAgents.guardTools(stream, [change], { edit: ({ path }) => need(path) });
