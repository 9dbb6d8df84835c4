/** One text and one hash for JSON, however its keys are ordered and spaced. */
import { createHash } from "node:crypto";
import { byCodePoint } from "../../../schemas/ledger/terms.ts";
import type { RawJson } from "./raw-json.ts";

/** What lies deeper is digested as it was written, since each level is scanned anew. */
const sortedDepth = 16;

function feed(digest: { update(part: string | Buffer): unknown }, value: RawJson, depth: number): void {
  const isObject = value.kind === "object";
  if ((!isObject && value.kind !== "list") || depth > sortedDepth) {
    const written = value.bytes.subarray(value.start, value.end);
    digest.update(value.kind === "text" && written.includes("\\") ? JSON.stringify(value.text) : written);
    return;
  }
  digest.update(isObject ? "{" : "[");
  for (const [index, child] of value.children.toSorted((a, b) => byCodePoint(a.key, b.key)).entries()) {
    digest.update(`${index > 0 ? "," : ""}${isObject ? `${JSON.stringify(child.key)}:` : ""}`);
    feed(digest, child.value, depth + 1);
  }
  digest.update(isObject ? "}" : "]");
}

/** SHA-256 of JSON with sorted keys and no spaces. Numbers stay as they were written. */
export function digestOf(value: RawJson | undefined): string {
  const digest = createHash("sha256");
  if (value === undefined || value.kind === "null") digest.update("{}");
  else feed(digest, value, 0);
  return digest.digest("hex");
}

/** The text that `digestOf` is the hash of, for a person who is asked to approve the call. */
export function digestedText(value: RawJson | undefined): string {
  if (value === undefined || value.kind === "null") return "{}";
  const parts: string[] = [];
  feed({ update: (part) => parts.push(part.toString()) }, value, 0);
  return parts.join("");
}
