/** Holds the map against the server's own tools, and says once what is unmapped, gone or changed. */
import { quote } from "../../../schemas/errors.ts";
import { isObject } from "../../../schemas/parse.ts";
import { digestOf } from "./digest.ts";
import type { ToolMap } from "./map.ts";
import type { MapEntry } from "./map-entry.ts";
import type { RawJson } from "./raw-json.ts";

export const schemaDigest = (tool: RawJson): string => digestOf(tool.member("inputSchema")).slice(0, 16);

/** Only the first key is looked for, since a schema may give the rest by reference. */
function missingArguments(entry: MapEntry, tool: RawJson): string[] {
  const properties: unknown = JSON.parse(tool.at("inputSchema", "properties")?.source ?? "null");
  if (!isObject(properties)) return [];
  const placeholders = entry.rules.flatMap(({ template }) => template.placeholders.map(({ name }) => name));
  const used = new Set([...placeholders, ...(entry.arguments?.keys() ?? [])]);
  return [...used].filter((name) => !Object.hasOwn(properties, name.replace(/\..*/, "")));
}

export class Drift {
  private readonly map: ToolMap;
  private readonly warn: (text: string) => void;
  private readonly said = new Set<string>();

  constructor(map: ToolMap, warn: (text: string) => void) {
    this.map = map;
    this.warn = warn;
  }

  /** `isWhole` says that these are all the server's tools, and not one page of them. */
  compare(tools: readonly RawJson[], isWhole: boolean): void {
    const mapped = this.map.entries.tools;
    const listed = new Map(tools.map((tool) => [tool.member("name")?.text ?? "", tool]));
    const changed = [...listed].filter(
      ([name, tool]) => (mapped.get(name)?.schema ?? schemaDigest(tool)) !== schemaDigest(tool),
    );
    const missing = [...listed].flatMap(([name, tool]) => {
      const entry = mapped.get(name);
      return entry ? missingArguments(entry, tool).map((argument) => `${name}.${argument}`) : [];
    });
    this.say(
      "Unmapped, and so closed",
      [...listed.keys()].filter((name) => !mapped.has(name)),
    );
    if (isWhole)
      this.say(
        "In the map, and gone from the server",
        [...mapped.keys()].filter((name) => !listed.has(name)),
      );
    this.say(
      "Changed since the map was written, so check their arguments",
      changed.map(([name]) => name),
    );
    this.say("Arguments in the map that the server does not list", missing);
  }

  private say(what: string, names: readonly string[]): void {
    const fresh = names.filter((name) => !this.said.has(`${what} ${name}`));
    for (const name of fresh) this.said.add(`${what} ${name}`);
    if (fresh.length > 0) this.warn(`${what}: ${fresh.map(quote).join(", ")}.`);
  }
}
