/** MCP's stdio transport, as bytes: one message on each line. */
import type { Readable, Writable } from "node:stream";
import { limits } from "../../../schemas/limits.ts";

const newline = Buffer.from("\n");
const outlineBytes = 65_536;

/** A message past the limit comes as its outline, which is enough to say whose it was. */
export interface Incoming {
  bytes: Buffer;
  tooLarge: boolean;
}

/** Keeps a message's top level as it streams past, with what is nested left empty. An `id` often comes last. */
class Outline {
  private readonly kept: number[] = [];
  private depth = 0;
  private inText = false;
  private escaped = false;

  add(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      const before = this.depth;
      if (this.escaped) this.escaped = false;
      else if (byte === 0x22) this.inText = !this.inText;
      else if (this.inText) this.escaped = byte === 0x5c;
      else if (byte === 0x7b || byte === 0x5b) this.depth++;
      else if (byte === 0x7d || byte === 0x5d) this.depth--;
      if (Math.min(before, this.depth) <= 1 && this.kept.length < outlineBytes) this.kept.push(byte);
    }
  }

  bytes(): Buffer {
    return Buffer.from(this.kept);
  }
}

/** Each line without its newline. A last line that has none is no message. */
export async function* readMessages(
  input: Readable,
  maxBytes: number = limits.gateMessageBytes,
): AsyncGenerator<Incoming> {
  let parts: Buffer[] = [];
  let size = 0;
  let outline: Outline | undefined;
  for await (const chunk of input as AsyncIterable<Buffer>) {
    for (let start = 0; start < chunk.length; ) {
      const end = chunk.indexOf(newline, start);
      const part = chunk.subarray(start, end < 0 ? chunk.length : end);
      parts.push(part);
      size += part.length;
      if (size > maxBytes) {
        outline ??= new Outline();
        for (const held of parts.splice(0)) outline.add(held);
      }
      if (end < 0) break;
      yield { bytes: outline?.bytes() ?? Buffer.concat(parts), tooLarge: outline !== undefined };
      [parts, size, outline, start] = [[], 0, undefined, end + 1];
    }
  }
}

export function writeMessage(output: Writable, bytes: Buffer): void {
  if (!output.writable) return;
  output.cork();
  output.write(bytes);
  output.write(newline);
  output.uncork();
}

/** Resolves once the other side has caught up, or has gone. */
export function drained(output: Writable): Promise<void> {
  return new Promise((resolve) => {
    if (!output.writableNeedDrain) return resolve();
    const done = (): void => {
      output.off("drain", done).off("close", done);
      resolve();
    };
    output.on("drain", done).on("close", done);
  });
}
