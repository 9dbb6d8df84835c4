/** Arguments that are not paths. They are passed on unchanged, so each must be one that every server reads alike. */
import { domainToUnicode } from "node:url";
import { hidesDotSegment } from "../../../schemas/ledger/dot-segments.ts";

/** Why a value cannot be used. Its message goes on from "…, which". */
export class Refusal extends Error {}

/** A WHATWG parser reads these schemes with or without their slashes. */
const urlLike = /^(?:(?:https?|wss?|ftp|file):|[a-z][a-z0-9+.-]*:\/\/)/i;
const maxDecodings = 4;

/** As a lenient server decodes it, and the next one again. */
export function percentDecoded(text: string): string {
  let decoded = text;
  for (let round = 0; round < maxDecodings && decoded.includes("%"); round++) {
    decoded = decoded.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
  }
  return decoded;
}

/** Parsers strip tabs and line ends, and Windows and servlet containers a segment's trailing spaces and parameters. */
function leadsUp(text: string): boolean {
  const bare = percentDecoded(text)
    .normalize("NFKC")
    .replace(/[\s\p{Cc}\p{Default_Ignorable_Code_Point}]/gu, "");
  return /(?:^|[/\\])\.\.?(?:[/\\?#;]|$)/.test(bare) || hidesDotSegment(text);
}

function refuseOddSeparators(path: string): void {
  if (path.normalize("NFKC").includes("\\")) throw new Refusal("holds a backslash");
  if (/%(?:25)*(?:2f|5c|00)|%u[0-9a-f]{4}|%c[01]%|%e0%[89]|%f0%8/i.test(path.normalize("NFKC"))) {
    throw new Refusal("holds an encoded separator, or an encoding that servers read in different ways");
  }
}

function refuseOddHost(text: string): void {
  const [, authority] = /^[^:]+:\/\/([^/?#]*)/.exec(text) ?? [];
  if (authority === undefined || !URL.canParse(text)) throw new Refusal("is not a whole URL");
  if (authority.includes("@")) throw new Refusal("has a user name, which can pass for a host");
  const { hostname, protocol } = new URL(text);
  if (protocol === "file:" && authority !== "") throw new Refusal("is a file URL with a host");
  const host = authority.replace(/:\d+$/, "").toLowerCase();
  // The two versions of IDNA lead these characters to different hosts.
  const isPlain =
    host === hostname.toLowerCase() || (host === domainToUnicode(hostname) && !/[ßς\u200c\u200d]/.test(host));
  if (isPlain && !host.includes("%")) return;
  throw new Refusal(`has a host that parsers read in different ways. Write it as ${JSON.stringify(hostname)}`);
}

/** Python's MCP servers parse a text that holds a list or an object. */
function holdsJson(text: string): boolean {
  return /^[[{]/.test(text) && /[\]}]$/.test(text) && text.includes('"');
}

export const isUrl = (text: string): boolean => urlLike.test(text);

/** Throws a `Refusal` unless the text means to a server what it means in a resource. */
export function requirePlainText(text: string): void {
  if (text === "") throw new Refusal("is empty");
  if (text.trim() !== text || /\p{Cc}/u.test(text)) {
    throw new Refusal("has a control character, or a space at one end");
  }
  if (text.normalize("NFC") !== text) throw new Refusal("is not in Unicode's composed form (NFC), as resources are");
  if (leadsUp(text)) throw new Refusal(`holds a "." or ".." segment, plain or disguised`);
  if (text.normalize("NFKC").includes("*")) throw new Refusal(`holds "*"`);
  if (holdsJson(text)) throw new Refusal("is JSON inside a text, which some servers would parse");
  refuseOddSeparators(isUrl(text) ? text.replace(/[?#].*/s, "") : text);
  if (isUrl(text)) refuseOddHost(text);
}

/** A number's own digits, however many. `17.0` and `1.7e1` are 17 to a server, so they are to the ledger. */
export function numberText(source: string): string {
  if (!/e/i.test(source)) {
    const digits = source.includes(".") ? source.replace(/\.0*$|(?<=[1-9])0+$/, "") : source;
    return digits === "-0" ? "0" : digits;
  }
  const [, fraction = "", exponent] = /^-?[1-9]\d{0,14}(?:\.(\d{1,14}))?e\+?(\d+)$/i.exec(source) ?? [];
  const isWhole = fraction.replace(/0+$/, "").length <= Number(exponent);
  if (isWhole && Number.isSafeInteger(Number(source))) return String(Number(source));
  throw new Refusal("has an exponent. Write its digits out");
}
