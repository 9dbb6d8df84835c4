/** Kafka's compression codecs. Each finds out how much its input can hold before it takes the memory. */
import { gunzipSync } from "node:zlib";
import zstd from "@bokuweb/zstd-wasm";
import lz4 from "lz4-napi";
import { uncompressSync as uncompressSnappy } from "snappy";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";

await zstd.init();

/** A part of the input that decompresses by itself, given room for so many bytes. */
interface Frame {
  length: number;
  decompress(room: number): Uint8Array;
}

const xerialMagic = Buffer.from("\x82SNAPPY\0", "latin1");
const xerialHeaderBytes = 16;
const zstdBlockBytes = 128 << 10;

function tooLarge(): Error {
  return new ResidualAuthError(
    "TOO_LARGE",
    `it decompresses to more than the limit of ${count(limits.kafkaBatchBytes)} bytes`,
  );
}

function decompressFrames(bytes: Buffer, frameAt: (rest: Buffer) => Frame): Buffer {
  const parts: Uint8Array[] = [];
  let room = limits.kafkaBatchBytes;
  for (let at = 0; at < bytes.length; ) {
    const frame = frameAt(bytes.subarray(at));
    at += frame.length;
    if (at > bytes.length) throw new Error("a compressed frame is cut short");
    const part = frame.decompress(room);
    room -= part.length;
    if (room < 0) throw tooLarge();
    if (part.length > 0) parts.push(part);
  }
  return Buffer.concat(parts);
}

const skipped = (length: number): Frame => ({ length, decompress: () => new Uint8Array() });

/** LZ4 and zstd share a kind of frame that holds no data. */
function skippableFrame(bytes: Buffer): Frame | null {
  return bytes.readUInt32LE(0) >>> 4 === 0x184d2a5 ? skipped(8 + bytes.readUInt32LE(4)) : null;
}

/** A snappy block begins with its decompressed size, as a varint. */
function snappyBlock(block: Buffer, length = block.length): Frame {
  let size = 0;
  for (const [index, byte] of block.subarray(0, 5).entries()) {
    size += (byte & 0x7f) * 128 ** index;
    if (byte < 0x80) break;
  }
  return {
    length,
    decompress(room) {
      if (size > room) throw tooLarge();
      return uncompressSnappy(block, { asBuffer: true }) as Buffer;
    },
  };
}

const isXerial = (bytes: Buffer): boolean => bytes.subarray(0, xerialMagic.length).equals(xerialMagic);

/** Java's form: a header, which may come again, and then blocks that each follow their length. */
function xerialFrame(bytes: Buffer): Frame {
  if (isXerial(bytes)) return skipped(xerialHeaderBytes);
  const length = 4 + bytes.readUInt32BE(0);
  return snappyBlock(bytes.subarray(4, length), length);
}

/** A frame need not state its size, but no block passes the frame's block size, or grows more than 255 times. */
function lz4Frame(bytes: Buffer): Frame {
  if (bytes.readUInt32LE(0) !== 0x184d2204) throw new Error("it is not an LZ4 frame");
  const flags = bytes.readUInt8(4);
  const blockBytes = 4 ** (4 + ((bytes.readUInt8(5) >> 4) & 7));
  let at = 7 + (flags & 0x08 ? 8 : 0) + (flags & 0x01 ? 4 : 0);
  let maxSize = 0;
  for (let header = bytes.readUInt32LE(at); header !== 0; header = bytes.readUInt32LE(at)) {
    const stored = header & 0x7fffffff;
    maxSize += stored === header ? Math.min(blockBytes, stored * 255) : stored;
    at += 4 + stored + (flags & 0x10 ? 4 : 0);
  }
  const length = at + 4 + (flags & 0x04 ? 4 : 0);
  return {
    length,
    decompress(room) {
      // The last block is seldom full.
      if (maxSize > room + blockBytes) throw tooLarge();
      return lz4.decompressFrameSync(bytes.subarray(0, length));
    },
  };
}

/** RFC 8878, 3.1.1. The library allocates the size that a frame states, or else the size that it is given. */
function zstdFrame(bytes: Buffer): Frame {
  if (bytes.readUInt32LE(0) !== 0xfd2fb528) throw new Error("it is not a zstd frame");
  const flags = bytes.readUInt8(4);
  const singleSegment = (flags >> 5) & 1;
  const sizeAt = 6 - singleSegment + ((1 << (flags & 3)) >> 1);
  let at = sizeAt + (flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6));
  const stated = bytes.subarray(sizeAt, at).reduceRight((size, byte) => size * 256 + byte, 0);
  let maxSize = 0;
  for (let last = false; !last; ) {
    const header = bytes.readUIntLE(at, 3);
    const [type, size] = [(header >> 1) & 3, header >> 3];
    last = (header & 1) === 1;
    maxSize += type === 2 ? zstdBlockBytes : size;
    at += 3 + (type === 1 ? 1 : size);
  }
  const length = at + (flags & 0x04 ? 4 : 0);
  return {
    length,
    decompress(room) {
      if (stated > room) throw tooLarge();
      try {
        return zstd.decompress(bytes.subarray(0, length), { defaultHeapSize: Math.min(maxSize, room) });
      } catch (cause) {
        throw maxSize > room ? tooLarge() : new Error("its zstd data is invalid", { cause });
      }
    },
  };
}

function gunzip(bytes: Buffer): Buffer {
  try {
    return gunzipSync(bytes, { maxOutputLength: limits.kafkaBatchBytes });
  } catch (error) {
    throw (error as { code?: string }).code === "ERR_BUFFER_TOO_LARGE" ? tooLarge() : error;
  }
}

/** By the number that a batch's attributes give. */
export const decompressors = new Map<number, (bytes: Buffer) => Buffer>([
  [1, gunzip],
  [2, (bytes) => decompressFrames(bytes, isXerial(bytes) ? xerialFrame : snappyBlock)],
  [3, (bytes) => decompressFrames(bytes, (rest) => skippableFrame(rest) ?? lz4Frame(rest))],
  [4, (bytes) => decompressFrames(bytes, (rest) => skippableFrame(rest) ?? zstdFrame(rest))],
]);
