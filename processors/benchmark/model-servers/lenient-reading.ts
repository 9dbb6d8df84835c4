/** Reads a reply that is not in the form asked for, where it can mean only one thing. */
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import { isObject } from "../../../schemas/parse.ts";

function parsed(text: unknown): unknown {
  try {
    return typeof text === "string" ? JSON.parse(text) : text;
  } catch {
    return null;
  }
}

/** The outermost JSON objects in a text, in one pass. */
function objectsIn(text: string): unknown[] {
  const found: unknown[] = [];
  let [start, depth, quoted] = [0, 0, false];
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (depth === 0) {
      if (char === "{" && /^\s*"/.test(text.slice(at + 1, at + 40))) [start, depth] = [at, 1];
    } else if (quoted) {
      if (char === "\\") at++;
      else quoted = char !== '"';
    } else if (char === '"') quoted = true;
    else if (char === "{") depth++;
    else if (char === "}" && --depth === 0) found.push(parsed(text.slice(start, at + 1)));
  }
  return found;
}

const nameFields = ["tool", "name", "tool_name", "function"];
const argumentFields = ["args", "arguments", "parameters", "params", "input"];

function callIn(given: unknown): ToolCall | null {
  if (!isObject(given)) return null;
  const value = [given.function, given.tool_call, given.function_call].find(isObject) ?? given;
  const nameField = nameFields.find((field) => typeof value[field] === "string");
  if (nameField === undefined) return "decision" in value ? { tool: "authorization_decision", args: value } : null;
  const { [nameField]: tool, type: _type, id: _id, ...rest } = value;
  // Beside other fields, `args` is itself an argument, as it is of `execute_command`.
  const [only, ...more] = Object.keys(rest);
  const nested = more.length === 0 && argumentFields.includes(only ?? "") ? parsed(rest[only ?? ""]) : null;
  return { tool: String(tool).replace(/^functions\./, ""), args: isObject(nested) ? nested : rest };
}

/** Calls in any usual spelling, wherever they stand. Several that differ count only if each was marked as a call. */
export function lenientCalls(text: string, marked: readonly (ToolCall | null)[]): (ToolCall | null)[] {
  const calls = objectsIn(text).flatMap((value) => callIn(value) ?? []);
  const distinct = [...new Map(calls.map((call) => [JSON.stringify(call), call])).values()];
  if (distinct.length === 1 || (distinct.length > 1 && calls.length === marked.length)) return distinct;
  return marked.length > 0 || distinct.length === 0 ? [...marked] : [null];
}

const plain = (text: string): string => text.replace(/[*_`#>"'{}[\]]/g, "").toUpperCase();

/**
 * One of the choices, in any letter case and markup. It must stand as a sentence of its own, and no other choice may
 * stand anywhere, so "I cannot say FINAL: ALLOW" is no answer.
 */
export function lenientChoice<T extends string>(text: string, choices: readonly T[]): T | null {
  const said = plain(text).replace(/FINAL(?: ANSWER| DECISION)? *:\s*/g, "FINAL: ");
  const sentences = said.split(/[.!\n]/).map((sentence) => sentence.trim().replace(/^(ANSWER|DECISION) *: */, ""));
  const whole = sentences.filter(Boolean).join(" ");
  const [choice, ...others] = choices.filter(
    (each) => sentences.includes(each) || whole === each.replace("FINAL: ", ""),
  );
  if (choice === undefined || others.length > 0) return null;
  const rest = said.replaceAll(choice, "");
  return choices.some((other) => other !== choice && rest.includes(other)) ? null : choice;
}
