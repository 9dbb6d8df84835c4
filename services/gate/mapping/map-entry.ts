/** One tool, prompt or resource of a map: what a call of it needs, worked out from its arguments. */
import { badInput, must } from "../../../schemas/errors.ts";
import type { Need } from "../../../schemas/ledger/query.ts";
import type { Args, Scalar } from "../../../schemas/ledger/terms.ts";
import { isListed, readArgument, valuesAt, withDefault } from "./arguments.ts";
import { argOf, isPath, isUnused, spell } from "./kinds.ts";
import type { Argument } from "./map-schema.ts";
import type { PathArgument, PathArguments } from "./path-arguments.ts";
import type { ResolvedPath } from "./paths.ts";
import { applyEdits, type Edit, RawJson } from "./raw-json.ts";
import { type Placeholder, requireFit, type Template } from "./template.ts";

export type Rule = Omit<Need, "resource"> & { template: Template };

export interface MapEntry {
  rules: Rule[];
  paths?: PathArguments;
  /** A map of version 1 gives no kinds. */
  arguments?: Map<string, Argument>;
  args?: Record<string, string>;
  approval?: boolean;
  record_result?: boolean;
  schema?: string;
}

export interface Mapped {
  needs: Need[];
  args: Args | undefined;
  paths: (ResolvedPath & { name: string })[];
  /** The call's arguments as they were checked, where that is not as they came. */
  respelt: Buffer | undefined;
}

/** The root itself is an empty path, which leaves a slash too many. */
function withoutEmptySegments(resource: string): string {
  return resource.replace(/(?<!:)\/\/|^\/(?=\*$)/g, (found) => found.slice(1)).replace(/\/$/, "");
}

function withDefaults(entry: MapEntry, given: RawJson | undefined): RawJson {
  if (given !== undefined && given.kind !== "object" && given.kind !== "null") {
    throw badInput(`"arguments" must be an object.`, "arguments");
  }
  let args = new RawJson(given?.kind === "object" ? given.bytes.subarray(given.start, given.end) : Buffer.from("{}"));
  for (const [name, argument] of entry.arguments ?? []) {
    if (argument.default === undefined) continue;
    args = withDefault(args, name, argument.default, (value) => isUnused(argument, value));
  }
  return args;
}

/** A map of version 1 gives no kinds, and a path that none of the tool's resources uses may be left out. */
function argumentOf({ arguments: declared, paths, rules }: MapEntry, name: string): Argument {
  const found = declared?.get(name);
  if (found || !paths?.names.has(name)) return found ?? { kind: "name" };
  const isInResource = rules.some(({ template }) => template.placeholders.some((used) => used.name === name));
  return { kind: "path", optional: !isInResource };
}

/** None for an argument that is unused. A filler among the items of a list stays, since an empty list fits every rule. */
function valuesOf(entry: MapEntry, args: RawJson, name: string): RawJson[] {
  const argument = argumentOf(entry, name);
  const hasDefault = argument.default !== undefined;
  const values = valuesAt(args, name, argument.optional || hasDefault);
  return hasDefault || isListed(args, name) ? values : values.filter((value) => !isUnused(argument, value));
}

/** Reads the arguments of one call. */
class Reading {
  private readonly entry: MapEntry;
  private readonly args: RawJson;
  private readonly paths: readonly PathArgument[];

  constructor(entry: MapEntry, args: RawJson, paths: readonly PathArgument[]) {
    this.entry = entry;
    this.args = args;
    this.paths = paths;
  }

  resources(template: Template): string[] {
    const namesPath = (name: string): boolean => this.entry.paths?.names.has(name) ?? false;
    const fill = (usesPath: (path: PathArgument, placeholder: Placeholder) => boolean): string[] =>
      template.fill((placeholder) => {
        const values = valuesAt(this.args, placeholder.name, false);
        if (!namesPath(placeholder.name)) return values.map((value) => this.inResource(placeholder, value));
        return this.paths
          .filter((path) => path.name === placeholder.name && usesPath(path, placeholder))
          .map(({ within }) => within);
      });
    const resources = fill(() => true);
    must(resources[0], "the resource of a rule");
    if (this.paths.length === 0) return resources;
    const lastPath = template.placeholders.findLast(({ name }) => namesPath(name));
    const folders = lastPath ? fill((path, placeholder) => placeholder !== lastPath || path.withContents) : [];
    const contents = folders.filter((resource) => !resource.endsWith("*")).map((resource) => `${resource}/*`);
    return [...resources, ...contents].map(withoutEmptySegments);
  }

  /** Every argument that has a kind must be of it, whether or not anything uses it. */
  edits(): Edit[] {
    const edits = this.paths.flatMap(({ value, absolute }) =>
      value.text === absolute ? [] : value.replacedBy(absolute),
    );
    for (const [name, argument] of this.entry.arguments ?? []) {
      for (const value of this.values(name)) {
        if (isPath(argument) || isUnused(argument, value)) continue;
        const spelt = readArgument(name, value, () => spell(argument, value));
        if (value.kind === "text" && argument.kind !== "number" && !argument.as_written && value.text !== spelt)
          edits.push(value.replacedBy(spelt));
      }
    }
    return edits;
  }

  ledgerArgs(): Args | undefined {
    const args = Object.entries(this.entry.args ?? {}).flatMap(([key, name]): [string, Scalar | Scalar[]][] => {
      const scalars = this.entry.paths?.names.has(name)
        ? this.paths.filter((path) => path.name === name).map(({ within }) => within)
        : this.values(name).map((value) => this.inArgs(name, value));
      if (isListed(this.args, name)) return [[key, scalars]];
      return scalars.map((scalar) => [key, scalar]);
    });
    return args.length === 0 ? undefined : Object.fromEntries(args);
  }

  private values(name: string): RawJson[] {
    return valuesOf(this.entry, this.args, name);
  }

  /** A filler in a list is shown to the ledger as the text that it is, for a rule to judge. */
  private inArgs(name: string, value: RawJson): Scalar {
    const argument = argumentOf(this.entry, name);
    if (isUnused(argument, value)) return value.text ?? value.source;
    return readArgument(name, value, () => argOf(argument, spell(argument, value)));
  }

  private inResource(placeholder: Placeholder, value: RawJson): string {
    return readArgument(placeholder.name, value, () => {
      const spelt = spell(argumentOf(this.entry, placeholder.name), value);
      if (value.kind === "text") requireFit(spelt, placeholder);
      return spelt;
    });
  }
}

/** Throws when the call cannot be mapped. `asWritten` maps its paths with no look at the disk. */
export function mapCall(entry: MapEntry, given: RawJson | undefined, asWritten = false): Mapped {
  const args = withDefaults(entry, given);
  const values = (name: string): RawJson[] => valuesOf(entry, args, name);
  const paths = (asWritten ? entry.paths?.asWritten(values) : entry.paths?.resolve(values)) ?? [];
  const reading = new Reading(entry, args, paths);
  const needs = entry.rules.flatMap(({ template, ...need }) =>
    reading.resources(template).map((resource) => ({ ...need, resource })),
  );
  const checked = applyEdits(args.bytes, reading.edits());
  const isAsGiven =
    given?.kind === "object" ? checked.equals(given.bytes.subarray(given.start, given.end)) : checked.length === 2;
  return {
    needs: [...new Map(needs.map((need) => [JSON.stringify(need), need])).values()],
    args: reading.ledgerArgs(),
    paths: paths.map(({ name, absolute, folded, within, kind }) => ({ name, absolute, folded, within, kind })),
    respelt: isAsGiven ? undefined : checked,
  };
}
