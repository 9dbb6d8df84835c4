/** AuthZEN search. Each result is confirmed by a check, so a search never lists what an evaluation would deny. */

import { hash } from "node:crypto";
import { z } from "zod";
import { inSlices, TimeSlicer } from "../../../processors/concurrency.ts";
import type { Metered } from "../../../processors/ledger/meter.ts";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import type { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { badInput, isInputError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { requireOwnName, tokenRoles } from "../../identity/caller.ts";
import type { Route, RouteCall } from "../route.ts";
import { checkOf, type Evaluation, entity, evaluation, nameOf, readFor, withoutNulls } from "./authzen-request.ts";

const defaultLimit = 1_000;
const defaultSubjectTypes = ["user", "agent", "identity"];
const page = z.object({ token: z.string().optional(), limit: z.int().min(0).optional() }).optional();
const kind = entity.pick({ type: true });
const subjectSearch = evaluation.extend({ subject: kind, page });
const resourceSearch = evaluation.extend({ resource: evaluation.shape.resource.omit({ id: true }), page });
const actionSearch = evaluation.omit({ action: true }).extend({ page });
const found = (result: z.ZodType): z.ZodType =>
  z.object({ page: z.object({ next_token: z.string(), count: z.int() }), results: z.array(result) });

interface Search {
  request: { page?: z.infer<typeof page> };
  /** The ids that may be results, in any order, and perhaps twice. */
  candidates: Iterable<string>;
  evaluationOf(id: string): Evaluation;
  resultOf(id: string): object;
}

/** The id that a template turns into this name, if there is one. */
function idIn(template: string, type: string, name: string): string[] {
  const places = template.split("{id}").length - 1;
  const length = (name.length - nameOf(template, { type, id: "" }).length) / places;
  const start = nameOf(template.slice(0, template.indexOf("{id}")), { type, id: "" }).length;
  const id = name.slice(start, start + length);
  return id !== "" && nameOf(template, { type, id }) === name ? [id] : [];
}

/** A token names its request and the last id given. Each page is read from the present, so none shows an ended right. */
async function pageOf(call: RouteCall, reader: LedgerQueries, metered: Metered, search: Search): Promise<object> {
  const { page: asked, ...request } = search.request;
  const prefix = `1.${hash("sha256", canonical(request), "base64url").slice(0, 16)}.`;
  if (asked?.token && !asked.token.startsWith(prefix))
    throw badInput(`"page.token" is not from this search. Repeat the request that gave it.`, "page.token");
  const after = Buffer.from(asked?.token?.slice(prefix.length) ?? "", "base64url").toString();
  const limit = Math.min(asked?.limit || defaultLimit, limits.pageItems);
  const candidates = [...new Set(search.candidates)];
  call.admission.charge(candidates.length);
  const [ids, slicer]: [string[], TimeSlicer] = [[], new TimeSlicer()];
  for (const id of candidates.filter((each) => each > after).sort()) {
    if (slicer.isDue) await slicer.pause();
    if (metered(() => reader.allows(checkOf(call, search.evaluationOf(id))))) ids.push(id);
    if (ids.length > limit) break;
  }
  const shown = ids.slice(0, limit);
  const next_token = ids.length > limit ? prefix + Buffer.from(shown.at(-1) ?? "").toString("base64url") : "";
  return { page: { next_token, count: shown.length }, results: shown.map(search.resultOf) };
}

async function searchSubjects(call: RouteCall, reader: LedgerQueries, metered: Metered): Promise<object> {
  const request = parse(subjectSearch, withoutNulls(call.body), "a search");
  const options = call.service.options.authzen;
  const { type } = request.subject;
  const evaluationOf = (id: string): Evaluation => ({ ...request, subject: { type, id } });
  const { actor: _actor, ...need } = checkOf(call, evaluationOf(""));
  const isKnown = options.subject.includes("{type}") || (options.subjectTypes ?? defaultSubjectTypes).includes(type);
  const candidates = isKnown ? reader.who(need).actors.flatMap((name) => idIn(options.subject, type, name)) : [];
  return pageOf(call, reader, metered, { request, candidates, evaluationOf, resultOf: (id) => ({ type, id }) });
}

/** The ledger has no list of what exists, so a grant on a folder is given as it is, with its `*`. */
async function searchResources(call: RouteCall, reader: LedgerQueries, metered: Metered): Promise<object> {
  const request = parse(resourceSearch, withoutNulls(call.body), "a search");
  const options = call.service.options.authzen;
  const { type } = request.resource;
  const actor = nameOf(options.subject, request.subject);
  requireOwnName(call.caller, actor);
  const evaluationOf = (id: string): Evaluation => ({ ...request, resource: { ...request.resource, id } });
  const held = (await inSlices(reader.whatInSteps({ actor }, { suggest: false }))).grants;
  const candidates = held.flatMap(({ resource }) => idIn(options.resource, type, resource));
  try {
    if (metered(() => reader.allows(checkOf(call, evaluationOf("*"))))) candidates.push("*");
  } catch (error) {
    // Not every template has room for a wildcard.
    if (!isInputError(error)) throw error;
  }
  const resultOf = (id: string): object => ({ type, id, ...(id.endsWith("*") && { properties: { wildcard: true } }) });
  return pageOf(call, reader, metered, { request, candidates, evaluationOf, resultOf });
}

async function searchActions(call: RouteCall, reader: LedgerQueries, metered: Metered): Promise<object> {
  const request = parse(actionSearch, withoutNulls(call.body), "a search");
  requireOwnName(call.caller, nameOf(call.service.options.authzen.subject, request.subject));
  return pageOf(call, reader, metered, {
    request,
    candidates: reader.actions(),
    evaluationOf: (name) => ({ ...request, action: { name } }),
    resultOf: (name) => ({ name }),
  });
}

/** The roles are those of `who`, of `what` and of `check`, which tell as much. */
export function searchRoutes(prefix: string): Route[] {
  const shared = { method: "POST", plainErrors: true, long: true, keepsDigits: true } as const;
  return [
    {
      ...shared,
      path: `${prefix}/access/v1/search/subject`,
      summary: "AuthZEN: who may do this.",
      roles: ["auditor"],
      body: subjectSearch,
      response: found(entity),
      handle: (call) => readFor(call, searchSubjects),
    },
    {
      ...shared,
      path: `${prefix}/access/v1/search/resource`,
      summary: "AuthZEN: the resources on which a subject may do this.",
      roles: ["principal", "auditor"],
      body: resourceSearch,
      response: found(entity.extend({ properties: z.object({ wildcard: z.boolean() }).optional() })),
      handle: (call) => readFor(call, searchResources),
    },
    {
      ...shared,
      path: `${prefix}/access/v1/search/action`,
      summary: "AuthZEN: what a subject may do on a resource.",
      roles: tokenRoles,
      body: actionSearch,
      response: found(z.object({ name: z.string() })),
      handle: (call) => readFor(call, searchActions),
    },
  ];
}
