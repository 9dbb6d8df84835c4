/** Reading one entry of a map. Whatever in it could have no effect is refused. */
import { didYouMean } from "../../../schemas/did-you-mean.ts";
import { badInput, located, quote } from "../../../schemas/errors.ts";
import { parse } from "../../../schemas/parse.ts";
import { readArgument } from "./arguments.ts";
import { argOf, isPath, spell } from "./kinds.ts";
import type { MapEntry, Rule } from "./map-entry.ts";
import { type Argument, argumentSchema, entrySchema, needSchema } from "./map-schema.ts";
import { type Host, PathArguments } from "./path-arguments.ts";
import { RawJson } from "./raw-json.ts";
import { Template } from "./template.ts";

/** Version 1: a need, or a list of them. */
export function parseRules(tool: string, given: unknown): Rule[] {
  const rules = [given].flat().map((item) => parse(needSchema, item, `the rule of ${quote(tool)}`));
  if (rules.length === 0) throw badInput(`${quote(tool)} has no rule. Give it one, or leave it out.`, tool);
  try {
    return rules.map(({ resource, ...need }) => ({ ...need, template: new Template(resource) }));
  } catch (error) {
    throw located(error, `the rule of ${quote(tool)}`);
  }
}

function parseArgument(name: string, given: unknown): Argument {
  const refuse = (why: string): Error => badInput(`The argument ${quote(name)} ${why}`, name);
  if (!/^[^.[\]{}*/\s]+(?:\.[^.[\]{}*/\s]+)*$/.test(name)) {
    throw refuse(`names no argument. Write "name", or "list.name" for each item of a list.`);
  }
  const argument = parse(argumentSchema, typeof given === "string" ? { kind: given } : given, quote(name));
  const { kind, scale, ignore_case } = argument;
  if (scale !== undefined && kind !== "number") throw refuse(`has a "scale", which only a number can.`);
  if (ignore_case && kind !== "name" && kind !== "email") throw refuse(`cannot ignore case: it is no name or address.`);
  if (argument.as_written && kind !== "url" && kind !== "email") {
    throw refuse(`has "as_written", which only a URL or an address can.`);
  }
  if (typeof argument.default === "number" && Math.abs(argument.default) > Number.MAX_SAFE_INTEGER) {
    throw refuse(`has a "default" too large to be read exactly. Write it as text.`);
  }
  if (argument.default !== undefined && !isPath(argument)) {
    const value = new RawJson(Buffer.from(JSON.stringify(argument.default)));
    readArgument(`${name}.default`, value, () => argOf(argument, spell(argument, value)));
  }
  return argument;
}

function requireUsable(declared: Map<string, Argument>, placeholders: string[], inArgs: string[]): void {
  const unknown = [...placeholders, ...inArgs].find((name) => !declared.has(name));
  if (unknown !== undefined) {
    const hint = didYouMean(unknown, [...declared.keys()]);
    throw badInput(`${quote(unknown)} is used, and has no kind under "arguments".${hint}`, "arguments");
  }
  for (const [name, argument] of declared) {
    const refuse = (why: string): Error => badInput(`The argument ${quote(name)} ${why}`, name);
    if (argument.scale !== undefined && !inArgs.includes(name)) throw refuse(`has a "scale", and is not in "args".`);
    if (!placeholders.includes(name)) continue;
    if (argument.kind === "text") throw refuse(`is free text, which cannot name a resource. Make it a "name".`);
    if (argument.optional && argument.default === undefined) throw refuse(`is in a resource, so it needs a "default".`);
  }
}

export interface EntryContext {
  root: string | undefined;
  host: Host;
  /** Of a need that names none. */
  action?: string;
  /** The arguments that the entry has without saying so. */
  implied?: Record<string, string>;
}

/** Version 2. */
export function parseEntry(given: unknown, context: EntryContext): MapEntry & { guessed: string[] } {
  const { action: own, resource, purpose, also = [], ...entry } = parse(entrySchema, given, "an entry");
  const rules = [{ action: own, resource, ...(purpose && { purpose }) }, ...also].map(({ resource, ...need }) => {
    const action = need.action ?? own ?? context.action;
    if (action === undefined) throw badInput(`"action" is missing.`, "action");
    return { ...need, action, template: new Template(resource) };
  });
  const placeholders = rules.flatMap(({ template }) => template.placeholders.map(({ name }) => name));
  const inArgs = Object.values(entry.args);
  if (context.implied && Object.keys(entry.arguments).length > 0) {
    throw badInput(`A resource has no "arguments" but its own {uri} and {rest}.`, "arguments");
  }
  const implied = Object.entries(context.implied ?? {}).filter(
    ([name]) => name === "uri" || [...placeholders, ...inArgs].includes(name),
  );
  const declared = new Map(
    [...implied, ...Object.entries(entry.arguments)].map(([name, kind]) => [name, parseArgument(name, kind)]),
  );
  requireUsable(declared, placeholders, inArgs);
  const names = [...declared].filter(([, argument]) => isPath(argument)).map(([name]) => name);
  if (names.length === 0) return { ...entry, rules, arguments: declared };
  const { root, host } = context;
  if (root === undefined) throw badInput(`${quote(names[0])} is a path, so the map needs a "root".`, "root");
  const folders = names.filter((name) => declared.get(name)?.kind === "folder");
  return { ...entry, rules, arguments: declared, paths: new PathArguments({ root, arguments: names, folders }, host) };
}
