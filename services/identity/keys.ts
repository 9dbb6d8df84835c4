import {
  createHash,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  randomBytes,
  scryptSync,
  sign,
} from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { z } from "zod";
import { fileOf } from "../../processors/log/open.ts";
import type { Signer } from "../../projections/ledger/proofs/signing.ts";
import { badInput, messageOf, publicError, quote, ResidualAuthError } from "../../schemas/errors.ts";
import { secretPath, writeSecret } from "./secrets.ts";

const fileVersion = 1;
const keyFile = z.object({
  version: z.number(),
  /** Newest first. A secret is an Ed25519 seed. */
  keys: z.array(z.object({ secret: z.string().length(43), created: z.string() })).min(1),
});
type Stored = z.infer<typeof keyFile>["keys"][number];

/** The DER that stands before a seed in PKCS #8. */
const pkcs8 = Buffer.from("302e020100300506032b657004220420", "hex");

export interface SigningKey extends Stored {
  kid: string;
  /** The 32 bytes of the public key, in base64url. */
  x: string;
  privateKey: KeyObject;
  publicKey: KeyObject;
}

function keyFrom(stored: Stored): SigningKey {
  const privateKey = createPrivateKey({
    key: Buffer.concat([pkcs8, Buffer.from(stored.secret, "base64url")]),
    format: "der",
    type: "pkcs8",
  });
  const publicKey = createPublicKey(privateKey);
  const x = publicKey.export({ format: "jwk" }).x as string;
  return { ...stored, kid: createHash("sha256").update(x).digest("hex").slice(0, 16), x, privateKey, publicKey };
}

const fresh = (): Stored => ({ secret: randomBytes(32).toString("base64url"), created: new Date().toISOString() });

/** The keys that sign tokens, certificates and heads. The newest signs, and all verify until they are retired. */
export class KeyRing {
  /** Null when the one key is derived from the administrator's token. */
  readonly path: string | null;
  /** Whether there was no key file until now. */
  readonly isNew: boolean;
  keys: SigningKey[] = [];
  private text = "";

  /** Nodes of a cluster share no folder, so without a key file they derive one key from the secret they do share. */
  constructor(logUrl: string, env: NodeJS.ProcessEnv) {
    const admin = env.RESIDUALAUTH_ADMIN_TOKEN?.trim();
    const derived = !env.RESIDUALAUTH_KEYS && fileOf(logUrl) === null && admin;
    this.path = derived ? null : env.RESIDUALAUTH_KEYS || secretPath(logUrl, "keys.json");
    if (derived)
      this.keys = [
        keyFrom({ secret: scryptSync(admin, "residualauth signing key 1", 32).toString("base64url"), created: "" }),
      ];
    this.isNew = this.path !== null && !existsSync(this.path);
    if (this.isNew) this.write([fresh()], false);
    this.reload();
  }

  get signing(): SigningKey {
    if (this.keys[0]) return this.keys[0];
    throw publicError("UNAVAILABLE", "The key file cannot be read, so nothing can be signed.");
  }

  readonly sign: Signer = (message) => sign(null, message, this.signing.privateKey).toString("hex");

  /** Whether the keys changed. A file that cannot be read leaves no key, since it may have been retiring one. */
  reload(): boolean {
    if (this.path === null) return false;
    try {
      const text = readFileSync(this.path, "utf8");
      if (text === this.text) return false;
      const stored: unknown = JSON.parse(text);
      if ((stored as { version: number }).version > fileVersion) throw new Error("a newer release wrote it");
      [this.keys, this.text] = [keyFile.parse(stored).keys.map(keyFrom), text];
      return true;
    } catch (error) {
      [this.keys, this.text] = [[], ""];
      // A parser's own message would quote the secret.
      const cause = error instanceof SyntaxError || error instanceof z.ZodError ? "it is damaged" : messageOf(error);
      throw new ResidualAuthError("DAMAGED", `The key file ${this.path} cannot be read: ${cause}.`, {
        publicMessage: "The key file cannot be read, so no token is accepted or made.",
      });
    }
  }

  rotate(): void {
    this.write([fresh(), ...this.keys], true);
  }

  retire(kid: string): void {
    if (!this.keys.some((key) => key.kid === kid)) throw badInput(`There is no key ${quote(kid)}.`);
    if (this.signing.kid === kid) throw badInput(`Key ${kid} is the one that signs. Rotate first.`);
    this.write(
      this.keys.filter((key) => key.kid !== kid),
      true,
    );
  }

  /** As a JSON Web Key Set. */
  publicKeys(): { keys: { kty: "OKP"; crv: "Ed25519"; kid: string; x: string }[] } {
    return { keys: this.keys.map(({ kid, x }) => ({ kty: "OKP", crv: "Ed25519", kid, x })) };
  }

  private write(keys: Stored[], replace: boolean): void {
    if (this.path === null)
      throw badInput("A derived key cannot change. Set RESIDUALAUTH_KEYS to a file that all nodes share.");
    const stored = keys.map(({ secret, created }) => ({ secret, created }));
    writeSecret(this.path, `${JSON.stringify({ version: fileVersion, keys: stored }, null, 2)}\n`, replace);
    this.reload();
  }
}
