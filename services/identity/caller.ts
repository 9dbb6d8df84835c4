import { z } from "zod";
import { quote, ResidualAuthError } from "../../schemas/errors.ts";
import { identifier } from "../../schemas/ledger/fields.ts";
import { isStreamName } from "../../schemas/ledger/names.ts";
import type { Reach } from "./audiences.ts";

/** The roles that a token can carry. The administrator has a secret of its own instead. */
export const tokenRoles = ["principal", "gate", "auditor"] as const;
export type TokenRole = (typeof tokenRoles)[number];
export type Role = TokenRole | "administrator";

export const everyStream = "*";

/** What a token says of its bearer. */
export const grantedSchema = z.strictObject({
  principal: identifier,
  role: z.enum(tokenRoles).default("principal"),
  streams: z
    .array(z.string().refine((name) => name === everyStream || isStreamName(name), "must be a stream's name, or *"))
    .min(1)
    .max(100),
});

/** All by which a withdrawal can name a token. */
export const markSchema = z.object({
  ids: z.array(z.string()),
  principals: z.array(z.string()),
  /** By its issuer's clock. It counts only where there is no `after`. */
  issuedMs: z.number(),
  /** The name of the latest withdrawal of its principal's tokens that the log held when it was minted. */
  after: z.string().optional(),
});
export type TokenMark = z.infer<typeof markSchema>;

export interface Caller {
  principal: string | null;
  /** The person for whom the principal acts, from a token with `act`. It gives none of that person's rights. */
  onBehalfOf?: string;
  role: Role;
  streams: readonly string[];
  expiresMs: number;
  reach: Reach;
  /** The token's own, then those of the tokens that it was delegated from. The administrator has none. */
  marks: readonly TokenMark[];
  /** A sub-agent's token ends with this grant of its one stream. */
  grantId?: string;
}

export const forbidden = (message: string): ResidualAuthError => new ResidualAuthError("FORBIDDEN", message);

export const expired = (): ResidualAuthError =>
  new ResidualAuthError("UNAUTHENTICATED", "The token has expired. Get a new one.");

export function sees({ streams }: Caller, stream: string): boolean {
  return streams.includes(stream) || streams.includes(everyStream);
}

/** Asked before the stream is looked up, so the answer does not tell whether it exists. */
export function requireStream(caller: Caller, stream: string): void {
  if (!sees(caller, stream)) throw forbidden(`This token is not for the stream ${quote(stream)}.`);
}

/** A name that is no text at all is left for the parser to refuse. */
export function requireOwnName(caller: Caller, name: unknown): void {
  if (caller.role !== "principal" || name === caller.principal || typeof name !== "string") return;
  if (name.normalize("NFC") !== caller.principal)
    throw forbidden(`This token speaks for ${quote(caller.principal)}, not ${quote(name)}.`);
}
