/** Words as the paper writes them: `grant(o,1); revoke(o,1,2); use(1)`. A last number is the right, by default 1. */
import { badInput, quote } from "../../schemas/errors.ts";
import type { Operation } from "./machine.ts";

const maxOperations = 2_000;

export function parseWord(text: string): Operation[] {
  const parts = text
    .split(/[;\n]|(?<=\))/)
    .map((part) => part.trim())
    .filter(Boolean);
  if (parts.length > maxOperations) throw badInput(`A word has at most ${maxOperations} operations.`);
  return parts.map((part, index): Operation => {
    const [op, ...args] = part
      .toLowerCase()
      .split(/[\s(),]+/)
      .filter(Boolean);
    const numbers = args
      .map((arg) => (arg === "o" ? "0" : arg))
      .map((arg) => (/^\d{1,4}$/.test(arg) ? Number(arg) : -1));
    const [from = -1, to = -1, right = 1, extra] = op === "use" ? [0, ...numbers] : numbers;
    if (
      (op === "grant" || op === "revoke" || op === "use") &&
      from >= 0 &&
      to > 0 &&
      from !== to &&
      right > 0 &&
      extra === undefined
    ) {
      return op === "use" ? { op, to, right } : { op, from, to, right };
    }
    throw badInput(
      `Operation ${index + 1} is ${quote(part)}. Write grant(i,j), revoke(i,j) or use(j), where o is the root, and j is neither o nor i.`,
    );
  });
}

export const principalName = (principal: number): string => (principal === 0 ? "o" : String(principal));

export function operationText(operation: Operation): string {
  const args = [...("from" in operation ? [operation.from] : []), operation.to].map(principalName);
  return `${operation.op}(${[...args, ...(operation.right === 1 ? [] : [operation.right])].join(",")})`;
}
