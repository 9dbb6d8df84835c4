import { createHash } from "node:crypto";
import { closeSync, mkdtempSync, openSync, readSync, rmSync, writevSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { decodeEvents, encodeEvents } from "../../../schemas/avro/codec.ts";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Event } from "../../../schemas/ledger/event.ts";

/** Events with the lines they came from. */
export interface Part {
  events: Event[];
  lines: number[];
}

/**
 * Checked events on disk, between reading a file and appending it. What is appended is then what was checked, even from
 * a pipe or a file that changes, and memory holds one part at a time.
 */
export class Spool {
  total = 0;
  private readonly folder = mkdtempSync(join(tmpdir(), "residualauth-"));
  private readonly fd = openSync(join(this.folder, "spool"), "w+", 0o600);
  private readonly sizes: { count: number; bytes: number }[] = [];
  private readonly hash = createHash("sha256");

  constructor() {
    // Without its name, the file goes with the process, however that ends. Windows cannot do this.
    if (process.platform !== "win32") rmSync(this.folder, { recursive: true });
  }

  add({ events, lines }: Part): void {
    const [body, numbers] = [encodeEvents(events), Float64Array.from(lines)];
    try {
      if (writevSync(this.fd, [numbers, body]) < numbers.byteLength + body.length) throw new Error("it is full");
    } catch (cause) {
      const message = `The temporary folder ${tmpdir()} cannot hold the checked events: ${messageOf(cause)}. Set TMPDIR.`;
      throw new ResidualAuthError("UNAVAILABLE", message, { cause });
    }
    this.hash.update(body);
    this.sizes.push({ count: events.length, bytes: body.length });
    this.total += events.length;
  }

  /** Names the content, however the file was encoded. */
  digest(): string {
    return this.hash.copy().digest("hex");
  }

  *parts(skip: number): Generator<Part> {
    let [position, passed] = [0, 0];
    for (const { count, bytes } of this.sizes) {
      if (passed + count > skip) {
        const [numbers, body] = [new Float64Array(count), Buffer.allocUnsafe(bytes)];
        readSync(this.fd, numbers, 0, count * 8, position);
        readSync(this.fd, body, 0, bytes, position + count * 8);
        const start = Math.max(0, skip - passed);
        yield { events: decodeEvents(body).slice(start), lines: Array.from(numbers.subarray(start)) };
      }
      position += count * 8 + bytes;
      passed += count;
    }
  }

  close(): void {
    closeSync(this.fd);
    rmSync(this.folder, { recursive: true, force: true });
  }
}
