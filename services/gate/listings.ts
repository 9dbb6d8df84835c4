/** What the agent is told that a server offers. */
import type { ToolMap } from "./map.ts";
import type { Edit, RawJson } from "./raw-json.ts";

/** The gate passes no request of these kinds, since they would be a way round the map. */
const closedCapabilities = new Set(["resources", "prompts", "completions", "tasks"]);

/** The edits that take out of a result whatever the gate would refuse. */
export function hideClosed(method: string, result: RawJson | undefined, map: ToolMap): Edit[] {
  if (method === "tools/list") {
    return result?.member("tools")?.keeping(({ value }) => map.has(value.member("name")?.text)) ?? [];
  }
  if (method !== "initialize") return [];
  return result?.member("capabilities")?.keeping(({ key }) => !closedCapabilities.has(key)) ?? [];
}
