/** `residualauth mcp`: an agent's own authority, as tools. Each acts in one principal's name, which no argument can change. */

import { randomUUID } from "node:crypto";
import { resolve } from "node:path";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import type { CallToolResult } from "@modelcontextprotocol/sdk/types.js";
import { z } from "zod";
import { leastPrivilegeFor } from "../../processors/ledger/stream/least-privilege.ts";
import type { Stream } from "../../processors/ledger/stream/stream.ts";
import { badInput, messageOf, must, ResidualAuthError } from "../../schemas/errors.ts";
import type { DelegateRequest } from "../../schemas/ledger/delegation.ts";
import { privilege } from "../../schemas/ledger/fields.ts";
import { argsSchema, termsShape, viaSchema } from "../../schemas/ledger/terms.ts";
import { cutShortText } from "../../schemas/ledger/terms-text.ts";
import { explainDenial, type Verdict } from "../../schemas/ledger/verdict.ts";
import { limits } from "../../schemas/limits.ts";
import { writeSecret } from "../identity/secrets.ts";
import { version } from "../version.ts";

const resource = z.string().describe('Such as "docs/plan", or "docs/*" for all under docs/.');
const purpose = z.string().nullish();
const need = z.strictObject({
  action: z.string().describe("Such as read_doc or edit_doc, or a privilege's name."),
  resource,
  purpose,
  args: argsSchema.optional(),
  via: viaSchema,
});
const delegation = z.strictObject({
  subject: z.string().optional().describe("An existing principal who gets the grant."),
  name: z
    .string()
    .optional()
    .describe("In place of `subject`: makes a new sub-agent, whose name begins so. Terms left out are your own."),
  privilege: privilege.optional().describe("By default the least that reaches `actions`."),
  resource: resource.optional(),
  purpose,
  ttl: z
    .union([z.string(), z.number()])
    .optional()
    .describe(
      'How long it lasts, such as "15m"; on a logical stream, in ticks. It never outlasts your own grant: the result has the real end.',
    ),
  valid_until: z.union([z.string(), z.number()]).optional(),
  delegable: z.boolean().optional().describe("Whether the subject may pass it on."),
  grant_id: z.string().optional(),
  ...termsShape,
  period: z.union([z.string(), z.number()]).optional().describe('The budget starts afresh this often, such as "1d".'),
  note: z.string().optional(),
  via: viaSchema,
});

function result(value: Record<string, unknown>, isError = false): CallToolResult {
  return { content: [{ type: "text", text: JSON.stringify(value) }], structuredContent: value, isError };
}

const recorded = (grant_id: string, verdict: Verdict): CallToolResult =>
  result({ grant_id, ...verdict }, verdict.outcome !== "accepted");

/** The token goes to a file, since whatever a tool returns enters the model's context. */
async function subAgent(stream: Stream, request: DelegateRequest, tokenDir?: string): Promise<Record<string, unknown>> {
  if (tokenDir === undefined)
    throw badInput(`This server was started without --token-dir, so it makes no sub-agent. Give "subject".`, "name");
  const { token, token_id: _id, ...made } = await stream.delegate(request);
  const token_file = resolve(tokenDir, `${made.subject}.token`);
  try {
    writeSecret(token_file, `${token}\n`, true);
  } catch (error) {
    await stream.revoke({ grant_id: made.grant_id, by: must(request.issuer) });
    throw new ResidualAuthError(
      "UNAVAILABLE",
      `The token cannot be saved, so its grant is revoked: ${messageOf(error)}`,
    );
  }
  return { ...made, token_file };
}

export function authorityTools(stream: Stream, actor: string, tokenDir?: string): McpServer {
  const server = new McpServer(
    { name: "residualauth", version },
    {
      instructions: `You are ${actor}. Grants can end at any moment, so check just before you act rather than rely on what you remember.`,
    },
  );
  const annotations = { readOnlyHint: true };
  server.registerTool(
    "authz_check",
    { description: "Whether you may do this right now.", inputSchema: need, annotations },
    async (asked) => result(await stream.check({ ...asked, actor })),
  );
  server.registerTool(
    "authz_explain",
    {
      description: "Why you may or may not do this: the chain of grants behind it, or what ended or is missing.",
      inputSchema: need,
      annotations,
    },
    async (asked) => {
      const decision = await stream.check({ ...asked, actor });
      if (!decision.allowed) return result({ ...decision, explanation: explainDenial(decision) });
      const chain = `Your authority comes through ${decision.path.join(" -> ")}.`;
      return result({ ...decision, explanation: decision.path.length === 0 ? "You are the owner." : chain });
    },
  );
  server.registerTool(
    "authz_list",
    { description: "The grants that you hold right now.", inputSchema: z.strictObject({}), annotations },
    async () => {
      // On a log of its own the process may see every name, but the agent may not.
      const { similar: _similar, ...held } = await stream.what({ actor });
      return result(held);
    },
  );
  server.registerTool(
    "authz_delegate",
    {
      description: "Pass on part of your own authority. Give no more, and for no longer, than the task needs.",
      inputSchema: delegation,
    },
    async ({ name, subject, ...rest }) => {
      if (name !== undefined && subject === undefined)
        return result(await subAgent(stream, { ...rest, name, issuer: actor }, tokenDir));
      const { grant_id = randomUUID(), resource, ...terms } = rest;
      if (name !== undefined || subject === undefined || resource === undefined)
        throw badInput(`Give "subject" and "resource", or else "name".`);
      // Asked first, so that nothing can fail once the grant is recorded.
      const info = await stream.info();
      const { clock } = info.policy;
      if (!(terms.privilege || terms.actions)) throw badInput(`Give "privilege" or "actions".`, "privilege");
      const privilege = terms.privilege ?? leastPrivilegeFor(terms.actions, info);
      const verdict = await stream.grant({ ...terms, subject, resource, privilege, grant_id, issuer: actor });
      if (!verdict.cut_short) return recorded(grant_id, verdict);
      return recorded(grant_id, { ...verdict, message: cutShortText(must(verdict.valid_until), clock) });
    },
  );
  server.registerTool(
    "authz_request",
    {
      description:
        "Ask a person to approve one call that you were denied, giving all its arguments. Once the state is approved, make exactly that call, once. While it is open, ask again to wait longer.",
      inputSchema: need.extend({
        note: z.string().optional().describe("Why you need it. The approver sees this as your own words."),
        wait_seconds: z
          .number()
          .min(0)
          .max(limits.requestPollMs / 1000)
          .optional()
          .describe("How long to wait for the answer."),
      }),
    },
    async ({ wait_seconds = 0, ...asked }) => {
      const { request } = await stream.request({ ...asked, actor });
      const { approvers: _approvers, ...view } = await stream.getRequest(request, {
        wait: Math.round(wait_seconds * 1000),
      });
      return result(view, !["open", "approved"].includes(view.state));
    },
  );
  server.registerTool(
    "authz_revoke",
    {
      description: "End a grant that you issued.",
      inputSchema: z.strictObject({ grant_id: z.string() }),
      annotations: { destructiveHint: true },
    },
    async ({ grant_id }) => recorded(grant_id, await stream.revoke({ grant_id, by: actor })),
  );
  return server;
}
