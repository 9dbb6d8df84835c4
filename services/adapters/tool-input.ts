/** A tool's parsed input, as the ledger and an approver may be shown it. */
import { isRoundedInteger, roundedInteger } from "../../processors/ledger/guard/needs.ts";
import type { GuardNeed } from "../../processors/ledger/stream/stream.ts";

/** JSON that leaves out nothing that a schema's transform may have made. */
export function inputText(input: unknown): string {
  return JSON.stringify(input ?? null, (name, value: unknown) => {
    if (isRoundedInteger(value)) throw roundedInteger(name);
    if (typeof value === "bigint") return String(value);
    return value instanceof Set || value instanceof Map ? [...value] : value;
  });
}

/** A framework's JSON parser rounds a long integer, and a resource made from it would name something else. */
export function requireExactResources(input: unknown, needs: readonly GuardNeed[]): void {
  const resources = needs.flatMap((need) => [need, need?.also ?? []].flat()).map((need) => String(need?.resource));
  const seen = new Set<object>();
  const visit = (name: string, value: unknown): void => {
    if (isRoundedInteger(value) && resources.some((resource) => resource.includes(String(value))))
      throw roundedInteger(name);
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value) || seen.has(value)) return;
    seen.add(value);
    for (const [key, item] of Object.entries(value)) visit(Array.isArray(value) ? name : key, item);
  };
  visit("input", input);
}
