import { isObject } from "../../schemas/parse.ts";

/** Printable ASCII with nothing to escape, as nearly every key and identifier is. */
const plain = /^[ !#-[\]-~]*$/;
const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** JSON with one spelling: sorted keys, no spaces, and ASCII only. Chains and signatures are stored over this text. */
export function canonical(value: unknown): string {
  if (typeof value === "string")
    return plain.test(value) ? `"${value}"` : JSON.stringify(value).replace(/[\u007f-\uffff]/g, escaped);
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (!isObject(value)) return JSON.stringify(value ?? null);
  let fields = "";
  for (const key of Object.keys(value).sort()) fields += `${fields && ","}${canonical(key)}:${canonical(value[key])}`;
  return `{${fields}}`;
}
