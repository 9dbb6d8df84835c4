/** What models and proxies put in the place of an optional argument that a call does not use. */
import type { RawJson } from "./raw-json.ts";

const words = new Set(["", "null", "none", "nil", "undefined", "n/a"]);

/** `null`, `""`, `[]` or `{}`. */
export function isEmpty(value: RawJson): boolean {
  if (value.kind === "list" || value.kind === "object") return value.children.length === 0;
  return value.kind === "null" || (value.kind === "text" && value.end - value.start === 2);
}

/** Also `false`, zero, spaces and a word for nothing. Not for a path, where these name a file or a file descriptor. */
export function isFiller(value: RawJson): boolean {
  if (value.kind === "text") return words.has(value.text?.trim().toLowerCase() ?? "");
  if (value.kind === "number") return /^-?0(?:\.0+)?$/.test(value.source);
  return isEmpty(value) || (value.kind === "boolean" && value.source === "false");
}
