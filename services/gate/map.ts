/** The gate's map: what each tool call needs, worked out from its arguments. */
import { z } from "zod";
import { badInput, located, quote } from "../../schemas/errors.ts";
import { identifier } from "../../schemas/ledger/fields.ts";
import type { Need } from "../../schemas/ledger/query.ts";
import { parse } from "../../schemas/parse.ts";
import { readArgument, valuesAt } from "./arguments.ts";
import { type Host, type PathArgument, PathArguments } from "./path-arguments.ts";
import type { ResolvedPath } from "./paths.ts";
import type { Edit, RawJson } from "./raw-json.ts";
import { numberText, requirePlainText } from "./spelling.ts";
import { type Placeholder, requireFit, Template } from "./template.ts";

const ruleSchema = z.strictObject({ action: identifier, resource: z.string().min(1), purpose: identifier.optional() });
const mapSchema = z.strictObject({
  version: z.literal(1).default(1),
  /** The arguments that are paths on this machine, and the folder they are relative to. */
  paths: z.strictObject({ root: z.string(), arguments: z.array(z.string()).min(1) }).optional(),
  tools: z.record(z.string(), z.unknown()),
});

type Rule = Omit<Need, "resource"> & { template: Template };

export interface Mapped {
  needs: Need[];
  paths: ResolvedPath[];
  /** They put each path in the call as it was checked. */
  edits: Edit[];
}

function parseRules(tool: string, given: unknown): Rule[] {
  const rules = [given].flat().map((item) => parse(ruleSchema, item, `the rule of ${quote(tool)}`));
  if (rules.length === 0) throw badInput(`${quote(tool)} has no rule. Give it one, or leave it out.`, tool);
  try {
    return rules.map(({ resource, ...need }) => ({ ...need, template: new Template(resource) }));
  } catch (error) {
    throw located(error, `the rule of ${quote(tool)}`);
  }
}

function plainValue(placeholder: Placeholder, value: RawJson): string {
  return readArgument(placeholder.name, value, () => {
    const { text } = value;
    if (text === undefined) return numberText(value.source);
    requirePlainText(text);
    requireFit(text, placeholder);
    return text;
  });
}

/** The root itself is an empty path, which leaves a slash too many. */
function withoutEmptySegments(resource: string): string {
  return resource.replace(/(?<!:)\/\/|^\/(?=\*$)/g, (found) => found.slice(1)).replace(/\/$/, "");
}

export class ToolMap {
  /** What the operator should hear at the start. */
  readonly warnings: string[];
  private readonly rules: Map<string, Rule[]>;
  private readonly paths: PathArguments | undefined;

  constructor(document: unknown, host: Host) {
    const { paths, tools } = parse(mapSchema, document, "a map");
    this.rules = new Map(Object.entries(tools).map(([tool, given]) => [tool, parseRules(tool, given)]));
    this.paths = paths && new PathArguments(paths, host);
    const used = [...this.rules.values()]
      .flat()
      .flatMap(({ template }) => template.placeholders.map(({ name }) => name));
    this.warnings = (this.paths?.unusedBy(used) ?? []).map(
      (name) =>
        `The path argument ${quote(name)} is in no rule's resource. It is kept inside the root, and no grant narrows it.`,
    );
  }

  has(tool: string | undefined): boolean {
    return tool !== undefined && this.rules.has(tool);
  }

  /** Throws when the call cannot be mapped. */
  map(tool: string | undefined, given: RawJson | undefined): Mapped {
    const rules = tool === undefined ? undefined : this.rules.get(tool);
    if (!rules) throw badInput(`The tool ${quote(tool)} is not in the gate's map.`);
    const args = given?.kind === "null" ? undefined : given;
    if (args !== undefined && args.kind !== "object") throw badInput(`"arguments" must be an object.`, "arguments");
    const paths = this.paths?.resolve(args) ?? [];
    const needs = rules.flatMap(({ template, ...need }) =>
      this.resourcesOf(template, args, paths).map((resource) => ({ ...need, resource })),
    );
    const respelt = paths.filter(({ value, absolute }) => value.text !== absolute);
    return {
      needs: [...new Map(needs.map((need) => [JSON.stringify(need), need])).values()],
      paths: paths.map(({ absolute, folded, within, kind }) => ({ absolute, folded, within, kind })),
      edits: respelt.map(({ value, absolute }) => value.replacedBy(absolute)),
    };
  }

  private resourcesOf(template: Template, args: RawJson | undefined, paths: readonly PathArgument[]): string[] {
    const fill = (usesPath: (path: PathArgument, placeholder: Placeholder) => boolean): string[] =>
      template.fill((placeholder) => {
        const values = valuesAt(args, placeholder.name, false);
        if (!this.paths?.names.has(placeholder.name)) return values.map((value) => plainValue(placeholder, value));
        return paths
          .filter((path) => path.name === placeholder.name && usesPath(path, placeholder))
          .map(({ within }) => within);
      });
    const resources = fill(() => true);
    if (paths.length === 0) return resources;
    const lastPath = template.placeholders.findLast(({ name }) => this.paths?.names.has(name));
    const folders = lastPath ? fill((path, placeholder) => placeholder !== lastPath || path.withContents) : [];
    const contents = folders.filter((resource) => !resource.endsWith("*")).map((resource) => `${resource}/*`);
    return [...resources, ...contents].map(withoutEmptySegments);
  }
}
