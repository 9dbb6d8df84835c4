/** A first map, from what a server says of its own tools. Whatever is not simply read from there is marked. */

import type { Privilege } from "../../../schemas/ledger/fields.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject } from "../../../schemas/parse.ts";
import { schemaDigest } from "./drift.ts";
import { spell } from "./kinds.ts";
import type { Argument } from "./map-schema.ts";
import { RawJson } from "./raw-json.ts";

type Schema = Record<string, unknown>;

interface Found extends Argument {
  name: string;
}

export interface DraftOptions {
  /** What the resources begin with. */
  name: string;
  /** Null for a remote server, whose paths are not this machine's. */
  root: string | null;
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

/** Through a reference, a list, and a choice between one type and null. */
function plain(given: unknown, top: Schema, depth = 0): Schema {
  if (!isObject(given) || depth > maxDepth) return {};
  const [, table = "", name = ""] = /^#\/(\$defs|definitions)\/(.+)$/.exec(String(given.$ref)) ?? [];
  const choices = [given.anyOf, given.oneOf].flat().filter((choice) => isObject(choice) && choice.type !== "null");
  const inner = (top[table] as Schema | undefined)?.[name] ?? (choices.length === 1 ? choices[0] : given.items);
  return inner === undefined ? given : { default: given.default, ...plain(inner, top, depth + 1) };
}

function kindOf(key: string, schema: Schema, isLocal: boolean): Argument["kind"] | undefined {
  const snake = key.replace(/(?<=[a-z])(?=[A-Z])|-/g, "_").toLowerCase();
  const named = kindsByFormat.get(schema.format) ?? kindsByName.find(([pattern]) => pattern.test(snake))?.[1];
  const types = [schema.type].flat();
  if (types.includes("number") || types.includes("integer")) return named === "name" ? "name" : "number";
  if (!types.includes("string") || schema.enum) return undefined;
  return (named === "path" || named === "folder") && !isLocal ? "name" : named;
}

/** A schema's default, where it is a value of that kind. A number's is left to the server. */
function defaultOf(kind: Argument["kind"], given: unknown): string | undefined {
  if (typeof given !== "string" || given === "" || kind === "number") return undefined;
  try {
    if (kind !== "path" && kind !== "folder") spell({ kind }, new RawJson(Buffer.from(JSON.stringify(given))));
    return given;
  } catch {
    return undefined;
  }
}

function argumentsIn(holder: Schema, top: Schema, isLocal: boolean, path: string[] = [], mayLack = false): Found[] {
  const properties = isObject(holder.properties) && path.length < maxDepth ? Object.entries(holder.properties) : [];
  return properties.flatMap(([key, given]): Found[] => {
    if (!/^[\w-]+$/.test(key)) return [];
    const schema = plain(given, top);
    const optional = mayLack || !(Array.isArray(holder.required) && holder.required.includes(key));
    if (schema.properties) return argumentsIn(schema, top, isLocal, [...path, key], optional);
    const kind = kindOf(key, schema, isLocal);
    if (kind === undefined) return [];
    const fallback = defaultOf(kind, schema.default);
    const absence = optional && (fallback === undefined || mayLack ? { optional } : { default: fallback });
    return [{ name: [...path, key].join("."), kind, ...absence }];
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

function draftEntry(
  tool: RawJson,
  options: DraftOptions,
): { action: string; privilege: Privilege; entry: object; hasPaths: boolean } {
  const { name, inputSchema, annotations } = JSON.parse(tool.source) as Schema & { name: string };
  const top = isObject(inputSchema) ? inputSchema : {};
  const found = argumentsIn(top, top, options.root !== null);
  const [resource, ...also] = resourcesOf(name, found, options.name);
  const [privilege, why] = privilegeOf(annotations);
  const action = actionTable().has(name) ? `${options.name}_${name}` : name;
  const inArgs = found
    .filter(({ name }) => ![resource, ...also].some((used) => used?.includes(`{${name}}`)))
    .slice(0, limits.args);
  const entry = {
    ...(action !== name && { action }),
    resource,
    ...(also.length > 0 && { also: also.map((other) => ({ resource: other })) }),
    ...(found.length > 0 && {
      arguments: Object.fromEntries(
        found.map(({ name, ...rest }) => [name, Object.keys(rest).length > 1 ? rest : rest.kind]),
      ),
    }),
    ...(inArgs.length > 0 && { args: Object.fromEntries(inArgs.map(({ name }) => [name, name])) }),
    schema: schemaDigest(tool),
    guessed: [
      `It needs ${privilege}, since ${why}.`,
      ...found.filter(({ kind }) => kind !== "number").map(({ name, kind }) => `${name} has the kind ${kind}.`),
      ...(resource?.includes("{") ? [] : ["No argument seems to name what it acts on."]),
      ...(resource?.endsWith("}/*") ? ["By its name, it reads all that lies below its path."] : []),
    ],
  };
  return { action, privilege, entry, hasPaths: found.some(({ kind }) => kind === "path" || kind === "folder") };
}

export function draftMap(
  tools: readonly RawJson[],
  options: DraftOptions,
): { actions: Record<string, Privilege> } & Schema {
  const drafts = tools.map((tool) => ({ name: tool.member("name")?.text ?? "", ...draftEntry(tool, options) }));
  return {
    version: 2,
    ...(drafts.some(({ hasPaths }) => hasPaths) && { root: options.root }),
    // Below the line length at which servers of the TypeScript SDK stop.
    ...(options.root !== null && { max_request_bytes: 10_000_000 }),
    actions: Object.fromEntries(drafts.map(({ action, privilege }) => [action, privilege])),
    tools: Object.fromEntries(drafts.map(({ name, entry }) => [name, entry])),
  };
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
