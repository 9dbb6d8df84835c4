import { randomUUID } from "node:crypto";

/** A UUID of version 7. It begins with the time, so a node can tell that it is new without reading its index. */
export function newIdempotencyKey(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}
