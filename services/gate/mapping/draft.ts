/**
 * A first map, from what a server says of its own tools. Whatever is not simply read from there is marked. No guess
 * changes a call: a draft has the gate rewrite only paths, and those only below a folder that the user named.
 */

import type { Privilege } from "../../../schemas/ledger/fields.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject } from "../../../schemas/parse.ts";
import { schemaDigest } from "./drift.ts";
import { isPath } from "./kinds.ts";
import type { Argument } from "./map-schema.ts";
import type { RawJson } from "./raw-json.ts";

type Schema = Record<string, unknown>;

interface Found extends Argument {
  name: string;
  /** It looks like a path, and the draft does not treat it as one. */
  isUnresolved?: boolean;
}

export interface DraftOptions {
  /** What the resources begin with. */
  name: string;
  /** The folder that the user named for paths. With none, no argument is resolved. */
  root: string | undefined;
  /** Its paths are not this machine's, so they are only names. */
  isRemote?: boolean;
}

/** Tried in order on an argument's name, in snake case. */
const kindsByName: [RegExp, Argument["kind"]][] = [
  [/^(?:repo|repository)_(?:path|dir|root)$|^(?:cwd|work(?:ing)?_?dir(?:ectory)?)$/, "folder"],
  [/(?:^|_)(?:paths?|file_?names?|dir|directory|folder)$|^(?:file|source|destination)$/, "path"],
  [/(?:^|_)ur[li]s?$/, "url"],
  [/(?:^|_)e_?mails?$|^(?:cc|bcc|recipients?)$/, "email"],
  [
    /^(?:owner|org|organi[sz]ation|repo|repository|project|channel|database|table|bucket)$|(?:^|_)(?:id|branch|branch_name)$/,
    "name",
  ],
];
const kindsByFormat = new Map<unknown, Argument["kind"]>([
  ["uri", "url"],
  ["url", "url"],
  ["email", "email"],
]);
const maxDepth = 4;
/** These name an airport or a branch as often as a file, so they count as paths only where the tool speaks of files. */
const vaguePathName = /^(?:source|destination)$/;
const speaksOfFiles = /(?<![a-z])(?:files?|paths?|folders?|dir|director(?:y|ies))(?![a-z])/i;

/** Through a reference, a list, and a choice between one type and null. */
function plain(given: unknown, top: Schema, depth = 0): Schema {
  if (!isObject(given) || depth > maxDepth) return {};
  const [, table = "", name = ""] = /^#\/(\$defs|definitions)\/(.+)$/.exec(String(given.$ref)) ?? [];
  const choices = [given.anyOf, given.oneOf].flat().filter((choice) => isObject(choice) && choice.type !== "null");
  const inner = (top[table] as Schema | undefined)?.[name] ?? (choices.length === 1 ? choices[0] : given.items);
  return inner === undefined
    ? given
    : { default: given.default, description: given.description, ...plain(inner, top, depth + 1) };
}

function kindOf(key: string, schema: Schema): Argument["kind"] | undefined {
  const snake = key.replace(/(?<=[a-z])(?=[A-Z])|-/g, "_").toLowerCase();
  const named = kindsByFormat.get(schema.format) ?? kindsByName.find(([pattern]) => pattern.test(snake))?.[1];
  const types = [schema.type].flat();
  if (types.includes("number") || types.includes("integer")) return named === "name" ? "name" : "number";
  if (!types.includes("string") || schema.enum) return undefined;
  return named;
}

/** Schemas for a model's strict mode require every argument, and let an optional one be null. */
function mayBeNull(given: unknown): boolean {
  const choices = isObject(given) ? [given, given.anyOf, given.oneOf].flat() : [];
  return choices.some(
    (choice) => isObject(choice) && (choice.nullable === true || [choice.type].flat().includes("null")),
  );
}

interface Drafting extends DraftOptions {
  /** The tool's input schema. */
  top: Schema;
  /** Its name and description. */
  about: string;
}

function argumentsIn(holder: Schema, drafting: Drafting, path: string[] = [], mayLack = false): Found[] {
  const properties = isObject(holder.properties) && path.length < maxDepth ? Object.entries(holder.properties) : [];
  return properties.flatMap(([key, given]): Found[] => {
    if (!/^[\w-]+$/.test(key)) return [];
    const schema = plain(given, drafting.top);
    const optional = mayLack || mayBeNull(given) || !(Array.isArray(holder.required) && holder.required.includes(key));
    if (schema.properties) return argumentsIn(schema, drafting, [...path, key], optional);
    const kind = kindOf(key, schema);
    if (kind === undefined) return [];
    const found = { name: [...path, key].join("."), kind, optional };
    if (!isPath(found)) return [{ ...found, ...((kind === "url" || kind === "email") && { as_written: true }) }];
    if (drafting.isRemote) return [{ ...found, kind: "name" }];
    const isVague =
      vaguePathName.test(key.toLowerCase()) && !speaksOfFiles.test(`${drafting.about} ${schema.description}`);
    if (drafting.root === undefined || isVague) return [{ ...found, isUnresolved: true }];
    const hasDefault = optional && !mayLack && typeof schema.default === "string" && schema.default !== "";
    return [hasDefault ? { ...found, optional: false, default: String(schema.default) } : found];
  });
}

function privilegeOf(annotations: unknown): [Privilege, string] {
  const { readOnlyHint, destructiveHint } = isObject(annotations) ? annotations : ({} as Schema);
  if (readOnlyHint === true) return ["View", "the server says that it only reads"];
  if (destructiveHint === false) return ["Operate", "the server says that it destroys nothing"];
  return ["Manage", destructiveHint ? "the server says that it may destroy" : "the server does not say what it does"];
}

/** Each place is a need of its own. Names narrow one resource, and stand in for places where there are none. */
function resourcesOf(tool: string, found: Found[], prefix: string): string[] {
  const below = /list|search|tree|find|glob|grep/i.test(tool) ? "/*" : "";
  const given = found.filter(({ optional }) => !optional);
  const places = given.flatMap(({ name, kind }) => {
    if (kind === "url") return [`{${name}}`];
    if (kind === "path") return [`${prefix}/{${name}}${below}`];
    return kind === "folder" ? [`${prefix}/{${name}}`] : [];
  });
  if (places.length > 0) return places;
  const names = given.filter(({ kind }) => kind === "name").map(({ name }) => `{${name}}`);
  return [[prefix, ...(names.length > 0 ? names : ["*"])].join("/")];
}

interface DraftEntry {
  action: string;
  privilege: Privilege;
  entry: object;
  hasPaths: boolean;
  unresolved: string[];
}

/** Only what a resource is made from must be given. The server is the judge of what else a call needs. */
function declared({ name: _name, optional: _optional, ...argument }: Found, isInResource: boolean): Argument | string {
  if (!isInResource && argument.default === undefined) return { ...argument, optional: true };
  return Object.keys(argument).length > 1 ? argument : argument.kind;
}

function draftEntry(tool: RawJson, options: DraftOptions): DraftEntry {
  const { name, description, inputSchema, annotations } = JSON.parse(tool.source) as Schema & { name: string };
  const top = isObject(inputSchema) ? inputSchema : {};
  const all = argumentsIn(top, { ...options, top, about: `${name} ${description}` });
  const found = all.filter(({ isUnresolved }) => !isUnresolved);
  const unresolved = all.filter(({ isUnresolved }) => isUnresolved).map(({ name }) => name);
  const [resource, ...also] = resourcesOf(name, found, options.name);
  const [privilege, why] = privilegeOf(annotations);
  const action = actionTable().has(name) ? `${options.name}_${name}` : name;
  const isInResource = ({ name }: Found): boolean => [resource, ...also].some((used) => used?.includes(`{${name}}`));
  const inArgs = found.filter((argument) => !isInResource(argument)).slice(0, limits.args);
  const entry = {
    ...(action !== name && { action }),
    resource,
    ...(also.length > 0 && { also: also.map((other) => ({ resource: other })) }),
    ...(found.length > 0 && {
      arguments: Object.fromEntries(
        found.map((argument) => [argument.name, declared(argument, isInResource(argument))]),
      ),
    }),
    ...(inArgs.length > 0 && { args: Object.fromEntries(inArgs.map(({ name }) => [name, name])) }),
    schema: schemaDigest(tool),
    guessed: [
      `It needs ${privilege}, since ${why}.`,
      ...found.filter(({ kind }) => kind !== "number").map(({ name, kind }) => `${name} has the kind ${kind}.`),
      ...unresolved.map((name) => `${name} may be a path, and is left unresolved: it passes as it came, unchecked.`),
      ...(resource?.includes("{") ? [] : ["No argument seems to name what it acts on."]),
      ...(resource?.endsWith("}/*") ? ["By its name, it reads all that lies below its path."] : []),
    ],
  };
  return { action, privilege, entry, hasPaths: found.some(isPath), unresolved };
}

export interface Draft {
  map: { actions: Record<string, Privilege> } & Schema;
  /** The arguments that may be paths and are not treated as such, each as `tool.argument`. */
  unresolved: string[];
}

export function draftMap(tools: readonly RawJson[], options: DraftOptions): Draft {
  const drafts = tools.map((tool) => ({ name: tool.member("name")?.text ?? "", ...draftEntry(tool, options) }));
  const map = {
    version: 2,
    ...(drafts.some(({ hasPaths }) => hasPaths) && { root: options.root }),
    // Below the line length at which servers of the TypeScript SDK stop.
    ...(!options.isRemote && { max_request_bytes: 10_000_000 }),
    actions: Object.fromEntries(drafts.map(({ action, privilege }) => [action, privilege])),
    tools: Object.fromEntries(drafts.map(({ name, entry }) => [name, entry])),
  };
  return { map, unresolved: drafts.flatMap(({ name, unresolved }) => unresolved.map((key) => `${name}.${key}`)) };
}

/** The command that adds actions to a stream. A server chose their names, so a shell must take them as text. */
export function amendCommand(actions: Record<string, Privilege>, stream: string): string {
  const isPlain = Object.keys(actions).every((name) => /^\w[\w.:/-]*$/.test(name));
  const list = isPlain
    ? Object.entries(actions)
        .map((pair) => pair.join("="))
        .join(",")
    : `'${JSON.stringify(actions).replaceAll("'", "\\u0027")}'`;
  return `residualauth amend --stream ${stream} --actions ${list}`;
}
