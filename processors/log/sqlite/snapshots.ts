import { createHash, randomUUID } from "node:crypto";
import { mkdir, open, readdir, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { TimeSlicer } from "../../concurrency.ts";
import type { SnapshotStore } from "../port.ts";

const headerBytes = 8 + 32;
const abandonedAfterMs = 3_600_000;

/** `readFile` goes back to the event loop every 512 KiB. A read that comes up short fails the checksum. */
async function readAtOnce(path: string): Promise<Buffer> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    if (size >= 2 ** 31) throw new Error("too large for one read");
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafeSlow(size), 0, size, 0);
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}

/**
 * One file for each stream: the `seq`, a checksum, the bytes. The checksum also covers the log's chain hash at that
 * `seq`, so a snapshot of another log, or of a history that a restore has replaced, fails it too.
 */
export class SnapshotFiles implements SnapshotStore {
  private readonly folder: string;
  private readonly chainHash: (stream: string, seq: number) => Promise<Buffer | null>;

  constructor(folder: string, chainHash: (stream: string, seq: number) => Promise<Buffer | null>) {
    this.folder = folder;
    this.chainHash = chainHash;
  }

  async load(stream: string): Promise<Buffer | null> {
    const file = await readAtOnce(this.pathOf(stream)).catch(() => null);
    if (file === null || file.length < headerBytes) return null;
    const [seq, bytes] = [file.readDoubleLE(0), file.subarray(headerBytes)];
    const checksum = Number.isSafeInteger(seq) ? await this.checksum(stream, seq, bytes) : null;
    return checksum?.equals(file.subarray(8, headerBytes)) ? bytes : null;
  }

  async save(stream: string, seq: number, bytes: Buffer): Promise<void> {
    const checksum = await this.checksum(stream, seq, bytes);
    if (checksum === null) return;
    const position = Buffer.alloc(8);
    position.writeDoubleLE(seq);
    const draft = join(this.folder, `${randomUUID()}.draft`);
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    await this.removeAbandonedDrafts();
    try {
      await writeFile(draft, [position, checksum, bytes]);
      await rename(draft, this.pathOf(stream));
    } finally {
      await rm(draft, { force: true });
    }
  }

  private async removeAbandonedDrafts(): Promise<void> {
    for (const name of (await readdir(this.folder)).filter((file) => file.endsWith(".draft"))) {
      const path = join(this.folder, name);
      if (Date.now() - (await stat(path)).mtimeMs > abandonedAfterMs) await rm(path, { force: true });
    }
  }

  private async checksum(stream: string, seq: number, bytes: Buffer): Promise<Buffer | null> {
    const chain = await this.chainHash(stream, seq);
    if (chain === null) return null;
    const [hash, slicer] = [createHash("sha256").update(chain), new TimeSlicer()];
    for (let start = 0; start < bytes.length; start += 1 << 20) {
      hash.update(bytes.subarray(start, start + (1 << 20)));
      await slicer.pause();
    }
    return hash.digest();
  }

  /** Hashed, since stream names differ by case and file names may not. */
  private pathOf(stream: string): string {
    return join(this.folder, `${createHash("sha256").update(stream).digest("hex").slice(0, 32)}.snapshot`);
  }
}
