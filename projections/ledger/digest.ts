import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";

/** SHA-256 of the parts laid end to end, in hex. */
export function digest(parts: string | Iterable<string>): string {
  const hash = sha256.create();
  let pending = "";
  for (const part of typeof parts === "string" ? [parts] : parts) {
    pending += part;
    if (pending.length < 65_536) continue;
    hash.update(utf8ToBytes(pending));
    pending = "";
  }
  return bytesToHex(hash.update(utf8ToBytes(pending)).digest());
}
