/** A rule's resource, with `{name}` where an argument goes. */
import { badInput, quote } from "../../../schemas/errors.ts";
import { resourceFault } from "../../../schemas/ledger/names.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { isUrl, percentDecoded, Refusal } from "./spelling.ts";

export interface Placeholder {
  name: string;
  /** The template's text before it, back to the last placeholder. */
  before: string;
  /** The character that ends it, where a value that held one would pass for the start of a later argument. */
  separator: string | undefined;
}

export class Template {
  readonly placeholders: Placeholder[] = [];
  private readonly tail: string;

  constructor(source: string) {
    // Split at `{name}` and `{+name}`, this goes: text, plus sign, name, text, and so on.
    const parts = source.split(/\{(\+?)([\w-]+(?:\.[\w-]+)*)\}/);
    const texts = parts.filter((_, index) => index % 3 === 0);
    for (const [index, before] of texts.slice(0, -1).entries()) {
      const isLast = index === texts.length - 2;
      const maySpan = isLast || parts[3 * index + 1] === "+";
      const separator = maySpan ? undefined : /^[^\p{L}\p{N}]/u.exec(texts[index + 1] ?? "")?.[0];
      this.placeholders.push({ name: parts[3 * index + 2] ?? "", before, separator });
    }
    this.tail = texts.at(-1) ?? "";
    const fault = /[{}]/.test(texts.join(""))
      ? "has a brace that is no argument: write one as {name}, or {list.name} for each item of a list"
      : resourceFault(texts.join("x").normalize("NFC"));
    if (fault !== null) throw badInput(`The resource ${quote(source)} ${fault}.`, "resource");
  }

  /** What every resource that it gives begins with. */
  get start(): string {
    return this.placeholders[0]?.before ?? this.tail;
  }

  /** One resource for each way to choose among the placeholders' values. */
  fill(valuesOf: (placeholder: Placeholder) => string[]): string[] {
    let resources = [""];
    for (const placeholder of this.placeholders) {
      const values = [...new Set(valuesOf(placeholder))];
      if (resources.length * values.length > limits.gateNeeds) {
        throw badInput(`A call may name at most ${count(limits.gateNeeds)} resources.`);
      }
      resources = resources.flatMap((start) => values.map((value) => start + placeholder.before + value));
    }
    return resources.map((start) => start + this.tail);
  }
}

/** Throws a `Refusal` when a text would not stay in its own part of the resource. */
export function requireFit(text: string, { name, before, separator }: Placeholder): void {
  const decoded = percentDecoded(text).normalize("NFKC");
  if (separator !== undefined && !isUrl(text) && decoded.includes(separator)) {
    throw new Refusal(
      `holds ${quote(separator)}, and so would pass for more than one argument. A map allows that with {+${name}}`,
    );
  }
  if (separator === "/" && !isUrl(text) && /[?#]/.test(decoded)) {
    throw new Refusal("would cut off the arguments after it, in a server that makes a URL of them");
  }
  if (before.endsWith("/") && /^(?:\/|~(?:\/|$)|:[(/!^]|[a-z]:(?:\/|$))/i.test(decoded)) {
    throw new Refusal(
      `a server could read as a place outside ${quote(before)}. If it is a path, the map must list it under "paths"`,
    );
  }
}
