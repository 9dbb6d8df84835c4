import { readFileSync, statSync } from "node:fs";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";

/**
 * A secret in a file, read again whenever the file has changed. While it is being rewritten, the last one stands.
 * After the first read an error may reach a client, so only `warn` is told which file it is.
 */
export function renewedFile<T>(path: string, parse: (text: string) => T, warn: (text: string) => void): () => T {
  let last: { stamp: string; value: T } | undefined;
  const read = (): T => {
    let [stamp, text] = ["", ""];
    try {
      const { ino, ctimeNs, size } = statSync(path, { bigint: true });
      stamp = `${ino} ${ctimeNs} ${size}`;
      if (last?.stamp === stamp) return last.value;
      text = readFileSync(path, "utf8").trim();
    } catch (error) {
      throw new ResidualAuthError("UNAUTHENTICATED", `${path} cannot be read: ${messageOf(error)}.`);
    }
    if (text !== "") last = { stamp, value: parse(text) };
    if (last === undefined) throw new ResidualAuthError("UNAUTHENTICATED", `${path} is empty.`);
    return last.value;
  };
  read();
  let lastFault: string | undefined;
  return () => {
    try {
      const value = read();
      lastFault = undefined;
      return value;
    } catch (error) {
      if (messageOf(error) !== lastFault) warn(messageOf(error));
      lastFault = messageOf(error);
      throw new ResidualAuthError("UNAUTHENTICATED", "The gate cannot read its own credentials.");
    }
  };
}
