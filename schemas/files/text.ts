/** Bytes to lines, in whichever encoding the file was saved. Nothing here holds more than one chunk and one line. */
import { isAscii, isUtf8 } from "node:buffer";
import { badInput, quote, ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";

export interface Source {
  /** What messages call it. */
  name: string;
  bytes: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** Overrides detection. */
  encoding?: string;
  /** For JSON, the longest line or item, where it is not the usual one. */
  maxChars?: number;
  /** Told of a guess that the user may want to override. */
  notice?: (message: string) => void;
}

function markedEncoding([a, b, c, d]: Buffer): string | null {
  if (a === 0x50 && b === 0x4b && c === 3 && d === 4) return "zip";
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && c === 0xfe)) return "utf-32";
  if ((a === 0xff && b === 0xfe) || (a !== 0 && b === 0)) return "utf-16le";
  return (a === 0xfe && b === 0xff) || a === 0 ? "utf-16be" : null;
}

/** iconv-lite, since Node 20's TextDecoder reads Windows-1252 as Latin-1 and so loses "€" and curly quotes. */
async function decoderFor(encoding: string): Promise<{ write(bytes: Buffer): string; end(): string | undefined }> {
  const { default: iconv } = await import("iconv-lite");
  if (!iconv.encodingExists(encoding)) throw badInput(`${quote(encoding)} is not a known encoding.`, "encoding");
  return iconv.getDecoder(encoding);
}

/** How many bytes at the end may be the start of a UTF-8 character that the next chunk finishes. */
function unfinished(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back;
  }
  return 0;
}

function lineBreaks(text: string): number {
  let breaks = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) breaks++;
  return breaks;
}

async function* withEnd(bytes: Source["bytes"]): AsyncGenerator<Uint8Array | null> {
  yield* bytes;
  yield null;
}

/** How the commonest UTF-8 letters and quotation marks look when they are read as Windows-1252. */
const utf8As1252 = /[ÂÃ][\u00a0-\u00bf]|â€/;

/** UTF-8 unless the first bytes say otherwise. A file whose only non-ASCII bytes are not UTF-8 is Windows-1252. */
export async function* decodeText(source: Source): AsyncGenerator<string> {
  let decoder: Awaited<ReturnType<typeof decoderFor>> | null = null;
  let held: Buffer = Buffer.alloc(0);
  let [started, sawUtf8, guessed, line] = [false, false, false, 1];
  for await (const chunk of withEnd(source.bytes)) {
    let bytes: Buffer = chunk === null ? held : Buffer.concat([held, chunk]);
    held = bytes;
    if (!started && chunk !== null && bytes.length < 4) continue;
    if (!started) {
      const encoding = source.encoding ?? markedEncoding(bytes);
      if (encoding === "zip") throw badInput(`${source.name} is a workbook or an archive. Save the sheet as CSV.`);
      if (encoding !== null && !/^utf-?8$/i.test(encoding)) decoder = await decoderFor(encoding);
      started = true;
    }
    const whole = bytes.length - (decoder === null && chunk !== null ? unfinished(bytes) : 0);
    [bytes, held] = [bytes.subarray(0, whole), bytes.subarray(whole)];
    if (decoder === null && !isUtf8(bytes)) {
      const before = bytes.toString().split("\ufffd", 1)[0] ?? "";
      const place = `${source.name} line ${line + lineBreaks(before)}`;
      if (sawUtf8 || source.encoding !== undefined || !isAscii(Buffer.from(before))) {
        throw badInput(`${place}: a byte here is not UTF-8. Save the file as UTF-8, or name its --encoding.`);
      }
      source.notice?.(`${place} is not UTF-8, so the file is read as Windows-1252. --encoding names another.`);
      [decoder, guessed] = [await decoderFor("windows-1252"), true];
    }
    let text = decoder === null ? bytes.toString() : decoder.write(bytes);
    const mangled = guessed ? text.search(utf8As1252) : -1;
    if (mangled >= 0) {
      const place = `${source.name} line ${line + lineBreaks(text.slice(0, mangled))}`;
      throw badInput(
        `${place}: this is UTF-8, and an earlier byte is not. Save the file as UTF-8, or name its --encoding.`,
      );
    }
    if (chunk === null) text += decoder?.end() ?? "";
    sawUtf8 ||= !isAscii(bytes);
    yield line === 1 ? text.replace(/^\ufeff+/, "") : text;
    line += lineBreaks(text);
  }
}

export function tooLong(name: string, line: number, maxChars: number = limits.lineChars): ResidualAuthError {
  const message = `${name} line ${line}: longer than the limit of ${count(maxChars)} characters.`;
  return new ResidualAuthError("TOO_LARGE", message);
}

export interface Line {
  line: number;
  text: string;
}

/** The lines that are not blank, a chunk's worth at a time. */
export async function* splitLines(
  chunks: AsyncIterable<string>,
  name: string,
  maxChars: number = limits.lineChars,
): AsyncGenerator<Line[]> {
  let [rest, line] = ["", 0];
  const numbered = (texts: string[]): Line[] => {
    const lines: Line[] = [];
    for (const text of texts) {
      line++;
      if (text.length > maxChars) throw tooLong(name, line, maxChars);
      // Files that were joined end to end carry a byte-order mark on inner lines.
      if (text.trim() !== "") lines.push({ line, text: text.charCodeAt(0) === 0xfeff ? text.slice(1) : text });
    }
    return lines;
  };
  for await (const chunk of chunks) {
    const text = rest + chunk;
    const texts = text.includes("\r") ? text.split(/\r*\n|\r(?!\r*$)/) : text.split("\n");
    rest = texts.pop() ?? "";
    yield numbered(texts);
    if (rest.length > maxChars + 1) throw tooLong(name, line + 1, maxChars);
  }
  yield numbered([rest.replace(/\r+$/, "")]);
}
