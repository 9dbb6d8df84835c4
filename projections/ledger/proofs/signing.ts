import { ed25519 } from "@noble/curves/ed25519.js";
import { hexToBytes, utf8ToBytes } from "@noble/hashes/utils.js";
import { canonical } from "../canonical-json.ts";

/** Gives an Ed25519 signature in hex. */
export type Signer = (message: Uint8Array) => string;

type Kind = "certificate" | "head";

/** The kind is signed too, so that nothing signed as one can pass as the other. */
export const signedBytes = (kind: Kind, statement: object): Uint8Array =>
  utf8ToBytes(`residualauth ${kind}\n${canonical(statement)}`);

/** `publicKey` is the `x` of a JSON Web Key. */
export function isSigned(
  kind: Kind,
  { statement, signature }: { statement: object; signature: string },
  publicKey: string,
): boolean {
  try {
    const key = Uint8Array.from(atob(publicKey.replaceAll("-", "+").replaceAll("_", "/")), (char) =>
      char.charCodeAt(0),
    );
    return ed25519.verify(hexToBytes(signature), signedBytes(kind, statement), key, { zip215: false });
  } catch {
    return false;
  }
}
