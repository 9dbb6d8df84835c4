/** The gate's map: which tools, prompts and resources are open, and what a call of each needs. */
import { badInput, located, quote } from "../../../schemas/errors.ts";
import type { Privilege } from "../../../schemas/ledger/fields.ts";
import { isObject, parse } from "../../../schemas/parse.ts";
import { type MapEntry, type Mapped, mapCall } from "./map-entry.ts";
import { version1Schema, version2Schema } from "./map-schema.ts";
import { type EntryContext, parseEntry, parseRules } from "./parse-entry.ts";
import { type Host, PathArguments } from "./path-arguments.ts";
import { RawJson } from "./raw-json.ts";

export const sections = ["tools", "prompts", "resources"] as const;
export type Section = (typeof sections)[number];

/** A call's entry, and the arguments that it is mapped from. */
export interface Target {
  entry: MapEntry;
  args: RawJson | undefined;
}

export class ToolMap {
  /** What the operator should hear at the start. */
  readonly warnings: string[] = [];
  readonly entries: Record<Section, Map<string, MapEntry>> = {
    tools: new Map(),
    prompts: new Map(),
    resources: new Map(),
  };
  /** The privilege of each action that the map brings. */
  actions: Record<string, Privilege> = {};
  maxRequestBytes = Infinity;
  completions = false;

  constructor(document: unknown, host: Host) {
    const version = isObject(document) ? (document.version ?? 1) : 1;
    if (version === 1) this.readVersion1(document, host);
    else if (version === 2) this.readVersion2(document, host);
    else throw badInput(`"version" is ${quote(version)}, and this release reads maps of versions 1 and 2.`, "version");
  }

  opens(section: Section): boolean {
    return section === "tools" || this.entries[section].size > 0;
  }

  /** The key of a resource's entry: its URI, or else the longest pattern that holds it. */
  patternOf(uri: string): string | undefined {
    if (this.entries.resources.has(uri)) return uri;
    const patterns = [...this.entries.resources.keys()];
    const holding = patterns.filter((pattern) => pattern.endsWith("*") && uri.startsWith(pattern.slice(0, -1)));
    return holding.sort((a, b) => b.length - a.length)[0];
  }

  /** Throws when it is not in the map. A resource's name is its URI. */
  find(section: Section, name: string | undefined, args?: RawJson): Target {
    const key = name !== undefined && section === "resources" ? this.patternOf(name) : name;
    const entry = key === undefined ? undefined : this.entries[section].get(key);
    if (!entry) throw badInput(`The ${section.slice(0, -1)} ${quote(name)} is not in the gate's map.`);
    if (section !== "resources") return { entry, args };
    const parts = { uri: name, rest: name?.slice((key?.length ?? 0) - 1) };
    return { entry, args: new RawJson(Buffer.from(JSON.stringify(parts))) };
  }

  /** Throws when the call cannot be mapped. */
  map(name: string | undefined, given: RawJson | undefined, section: Section = "tools"): Mapped {
    const { entry, args } = this.find(section, name, given);
    return mapCall(entry, args);
  }

  private readVersion1(document: unknown, host: Host): void {
    const map = parse(version1Schema, document, "a map");
    const rules = Object.entries(map.tools).map(([tool, given]) => [tool, parseRules(tool, given)] as const);
    const paths = map.paths && new PathArguments(map.paths, host);
    for (const [tool, own] of rules) this.entries.tools.set(tool, { rules: own, paths });
    const used = rules
      .flatMap(([, own]) => own)
      .flatMap(({ template }) => template.placeholders.map(({ name }) => name));
    for (const name of paths?.unusedBy(used) ?? []) {
      this.warnings.push(
        `The path argument ${quote(name)} is in no rule's resource. It is kept inside the root, and no grant narrows it.`,
      );
    }
  }

  private readVersion2(document: unknown, host: Host): void {
    const map = parse(version2Schema, document, "a map");
    this.actions = map.actions;
    this.maxRequestBytes = map.max_request_bytes ?? Infinity;
    this.completions = map.completions;
    let guesses = 0;
    for (const section of sections) {
      for (const [name, given] of Object.entries(map[section])) {
        try {
          const entry = parseEntry(given, { root: map.root, host, ...namedBy(section, name) });
          this.entries[section].set(name, entry);
          guesses += Number(entry.guessed.length > 0);
        } catch (error) {
          throw located(error, `the ${section.slice(0, -1)} ${quote(name)}`);
        }
      }
    }
    if (guesses > 0) this.warnings.push(`Entries with guesses: ${guesses}. Check each, then delete its "guessed".`);
  }
}

function namedBy(section: Section, name: string): Pick<EntryContext, "action" | "implied"> {
  if (section !== "resources") return { action: name };
  if (name.slice(0, -1).includes("*")) throw badInput(`A URI may hold "*" only at its end.`);
  return { implied: name.endsWith("*") ? { uri: "name", rest: "name" } : { uri: "name" } };
}
