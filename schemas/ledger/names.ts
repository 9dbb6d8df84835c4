import { badInput, quote } from "../errors.ts";
import { count, limits } from "../limits.ts";

const plainAscii = /^[!-~]{1,256}$/;
/** Without "*" and ".", the two characters that a resource has rules for. */
const plainPath = /^[!-)+-\-/-~]{1,256}$/;
const streamName = /^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$/;

/** True of most identifiers, in one test. Others may be valid too. */
export function isPlainName(value: unknown): value is string {
  return typeof value === "string" && plainAscii.test(value);
}

export function isPlainResource(value: unknown): value is string {
  return typeof value === "string" && (plainPath.test(value) || (plainAscii.test(value) && !resourceFault(value)));
}

export function normalise(text: string): string {
  return plainAscii.test(text) ? text : text.normalize("NFC");
}

/** Characters are code points, so an emoji counts once. */
export function isLongerThan(text: string, maxChars: number): boolean {
  return text.length > maxChars && (text.length > 2 * maxChars || [...text].length > maxChars);
}

/** Why a normalised text is no identifier, or null when it is one. */
export function identifierFault(text: string, maxChars: number = limits.identifierChars): string | null {
  if (plainAscii.test(text)) return null;
  if (text === "") return "must not be empty";
  if (isLongerThan(text, maxChars)) return `must have at most ${count(maxChars)} characters`;
  if (/\p{Cc}/u.test(text)) return `must not hold a control character: ${quote(text)}`;
  if (!text.isWellFormed()) return `must not hold half of a surrogate pair: ${quote(text)}`;
  return text.trim() === text ? null : `must not start or end with a space: ${quote(text)}`;
}

/** Why a normalised text is no resource, or null when it is one. */
export function resourceFault(text: string): string | null {
  const star = text.indexOf("*");
  if (star >= 0 && (star !== text.length - 1 || (star > 0 && text[star - 1] !== "/"))) {
    return `may hold "*" only alone or as its last segment, as in "docs/*": ${quote(text)}`;
  }
  if (text.includes(".") && /(?:^|\/)\.\.?(?:\/|$)/.test(text)) {
    return `must not have a "." or ".." segment: ${quote(text)}`;
  }
  return identifierFault(text, limits.resourceChars);
}

/** An identifier without zod, which costs several times a check's lookup. */
export function parseName(
  value: unknown,
  field: string,
  faultOf: (text: string) => string | null = identifierFault,
): string {
  if (faultOf === identifierFault ? isPlainName(value) : isPlainResource(value)) return value as string;
  if (typeof value !== "string") {
    throw badInput(`"${field}" ${value === undefined ? "is missing" : `must be text, not ${quote(value)}`}.`, field);
  }
  const text = normalise(value);
  const fault = faultOf(text);
  if (fault !== null) throw badInput(`"${field}" ${fault}.`, field);
  return text;
}

export function isStreamName(name: unknown): name is string {
  return typeof name === "string" && streamName.test(name);
}

/** The run that an episode's stream belongs to, or null for any other stream. Listings leave episodes out. */
export const runOfEpisode = (stream: string): string | null =>
  /^(run-\d{8}-\d{6}-[0-9a-f]{6}):\d/.exec(stream)?.[1] ?? null;

export function parseStreamName(name: unknown): string {
  if (isStreamName(name)) return name;
  throw badInput(
    `${quote(name)} is not a stream name: use up to 128 letters, digits and . _ : -, starting with a letter or digit.`,
    "stream",
  );
}
