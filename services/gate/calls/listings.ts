/** What the agent is told that a server offers: only what the map opens, and its own authority could use. */
import { limits } from "../../../schemas/limits.ts";
import type { Section, ToolMap } from "../mapping/map.ts";
import { applyEdits, RawJson, withMember } from "../mapping/raw-json.ts";
import type { Agent } from "./agent.ts";
import { claimOf } from "./principal.ts";

/** For each list, its section of the map and its field in the result. */
export const listMethods = new Map<string, [Section, string]>([
  ["tools/list", ["tools", "tools"]],
  ["prompts/list", ["prompts", "prompts"]],
  ["resources/list", ["resources", "resources"]],
  ["resources/templates/list", ["resources", "resourceTemplates"]],
]);

/** Those of the URIs that the agent may read now. */
export async function readable(
  map: ToolMap,
  agent: Agent,
  uris: readonly (string | undefined)[],
): Promise<Set<unknown>> {
  const asked = uris.flatMap((uri) => {
    try {
      return [{ uri, claim: claimOf(agent, map.map(uri, undefined, "resources")) }];
    } catch {
      return [];
    }
  });
  const allowed = new Set<unknown>();
  for (let from = 0; from < asked.length; from += limits.gateNeeds) {
    const part = asked.slice(from, from + limits.gateNeeds);
    const decisions = await agent.backend.checks(
      agent.stream,
      part.map(({ claim }) => claim),
    );
    for (const [index, { uri }] of part.entries()) if (decisions[index]?.allowed) allowed.add(uri);
  }
  return allowed;
}

/** Whether some URI of a template could lie under one of the patterns. */
export function meetsTemplate(patterns: Iterable<string>, template: string | undefined): boolean {
  const start = template?.replace(/\{.*/s, "");
  if (start === undefined) return false;
  return [...patterns].some(
    (pattern) => pattern.startsWith(start) || (pattern.endsWith("*") && start.startsWith(pattern.slice(0, -1))),
  );
}

async function shownBy(
  method: string,
  items: RawJson,
  map: ToolMap,
  agent: Agent,
): Promise<(item: RawJson) => boolean> {
  if (method === "resources/list") {
    const allowed = await readable(
      map,
      agent,
      items.children.map(({ value }) => value.member("uri")?.text),
    );
    return (item) => allowed.has(item.member("uri")?.text);
  }
  const offered = await agent.offers.now();
  if (method === "resources/templates/list") {
    return (item) => meetsTemplate(offered.resources, item.member("uriTemplate")?.text);
  }
  return (item) => offered[method === "tools/list" ? "tools" : "prompts"].has(item.member("name")?.text ?? "");
}

/** A list's answer without what the gate would refuse. */
export async function narrowList(method: string, answer: RawJson, map: ToolMap, agent: Agent): Promise<Buffer> {
  const items = answer.at("result", listMethods.get(method)?.[1] ?? "");
  if (items === undefined) return answer.bytes;
  const isShown = await shownBy(method, items, map, agent);
  return applyEdits(
    answer.bytes,
    items.keeping(({ value }) => isShown(value)),
  );
}

/** The answer to `initialize` or `server/discover`, without what the map leaves closed. Lists change with authority. */
export function narrowCapabilities(answer: RawJson, map: ToolMap): Buffer {
  const capabilities = answer.at("result", "capabilities");
  const open = new Map([
    ["tools", true],
    ["prompts", map.opens("prompts")],
    ["resources", map.opens("resources")],
    ["completions", map.completions],
  ]);
  let bytes = applyEdits(answer.bytes, capabilities?.keeping(({ key }) => open.get(key) ?? true) ?? []);
  for (const list of ["tools", "prompts", "resources"]) {
    if (!open.get(list) || !capabilities?.member(list)) continue;
    bytes = withMember(bytes, ["result", "capabilities", list, "listChanged"], "true");
  }
  return bytes;
}

/** What one principal is shown is not for a shared cache, and lasts only as long as its authority. */
export function uncached(bytes: Buffer): Buffer {
  if (new RawJson(bytes).at("result", "cacheScope") === undefined) return bytes;
  return withMember(withMember(bytes, ["result", "cacheScope"], '"private"'), ["result", "ttlMs"], "0");
}
