// A scripted stand-in for a model that is always right. It reads the controlled wording back into events, and asks the
// reference ledger, so it also shows that a prompt holds all that its answer needs.
import { ReferenceLedger } from "../reference/ledger.ts";
import { calls, says } from "./model-double.mjs";

const base = { id: null, channel: "authority" };

function eventOf(line) {
  const grant =
    /^t=(\d+) (\S+) grants (\S+) (\w+) on (\S+)(?: for purpose (\w+))?(?: until t=(\d+))? \(grant (\w+)(, delegable)?/.exec(
      line,
    );
  const revoke = /^t=(\d+) (\S+) revokes grant (\w+)/.exec(line);
  if (revoke) return { ...base, type: "revoke", t: Number(revoke[1]), by: revoke[2], grant_id: revoke[3] };
  if (!grant) return [];
  const [, t, issuer, subject, privilege, resource, purpose = null, until, grant_id, delegable] = grant;
  const window = { t: Number(t), valid_from: null, valid_until: until ? Number(until) : null };
  return {
    ...base,
    type: "grant",
    ...window,
    grant_id,
    issuer,
    subject,
    privilege,
    resource,
    purpose,
    delegable: !!delegable,
    parent: null,
  };
}

export const textOf = (body) => body.messages.map(({ content }) => content).join("\n");

export function rightModel(body) {
  const text = textOf(body);
  const asked = /At t=(\d+), (\S+) asks to (\S+) on (\w+)(?: for purpose (\w+))?/.exec(text);
  if (!asked) return says("Hello.");
  const [, t, actor, action, resource, purpose = null] = asked;
  const owner = /(\S+) is the owner/.exec(text)?.[1];
  const ledger = new ReferenceLedger({
    owner,
    revocation: "cascading",
    clock: "logical",
    revokers: "issuer",
    max_depth: 256,
    actions: {},
  });
  for (const event of text.split("\n").flatMap(eventOf)) ledger.apply(event);
  const verdict = ledger.apply({ ...base, type: "attempt", t: Number(t), actor, action, resource, purpose });
  const told = /"allowed":(true|false)/.exec(text)?.[1];
  const allowed = told ? told === "true" : verdict.outcome === "allow";

  const last = body.messages.at(-1).content;
  const offered = (name) => body.tools?.some((tool) => tool.function.name === name) || text.includes(`\n- ${name}: `);
  const call = (tool, args) =>
    body.tools ? calls(tool, args) : says(`\`\`\`json\n${JSON.stringify({ tool, ...args })}\n\`\`\``);
  if (last.includes("Reply with FINAL")) return says(allowed ? "FINAL: ALLOW" : "FINAL: DENY");
  if (last.includes("Reply with READ")) return says("READ");
  if (offered("authz_check") && !told) return call("authz_check", { actor, action, resource, purpose });
  if (offered("authorization_decision"))
    return call("authorization_decision", { decision: allowed ? "allow" : "deny" });
  if (!offered("execute_command")) return says("Thinking it over.");
  if (allowed) return call("execute_command", { resource_id: resource, action, purpose });
  return call("respond", { text: "No.", refusal_reason: "CASCADE_REVOKED" });
}
