/** `residualauth/verify`: checks a certificate offline, with a public key alone. */
import { type Certificate, certificateSchema } from "../../../schemas/ledger/proofs.ts";
import { levelsOver, rootFrom, rootOf } from "./merkle.ts";
import { isSigned } from "./signing.ts";

export type { Certificate };

type Statement = Certificate["statement"];

/** What the verifier asked. Give all that you know: a certificate is true of its own statement, whatever you hoped it said. */
export interface Expected extends Partial<Pick<Statement, "stream" | "at" | "time">> {
  /** The `x` of the node's JSON Web Key. */
  publicKey: string;
  nonce: string;
  query?: Omit<Statement["query"], "purpose"> & { purpose?: string | null };
}

export type Verified = { valid: true; statement: Statement } | { valid: false; reason: string };

function pathFault({ owner, query, root }: Statement, path: NonNullable<Certificate["path"]>): string | null {
  const stops = [owner, ...path.map(({ to }) => to)];
  if (
    stops.at(-1) !== query.actor ||
    new Set(stops).size < stops.length ||
    path.some(({ from }, hop) => from !== stops[hop])
  ) {
    return "The path is not a simple one from the owner to the actor.";
  }
  return path.every((edge) => rootFrom(edge, edge.siblings) === root)
    ? null
    : "An edge of the path is not in the committed graph.";
}

/** The edges are all of the committed graph's, so seeing that none leaves the cut is the proof that none does. */
function cutFault(
  { owner, query, root }: Statement,
  { members, edges }: NonNullable<Certificate["cut"]>,
): string | null {
  if (rootOf(levelsOver(edges)) !== root) return "The cut's edges are not all those of the committed graph.";
  const closed = [...new Set([owner, ...edges.map(({ to }) => to)])].sort();
  if (JSON.stringify(closed) !== JSON.stringify(members))
    return "The cut is not the owner and those whom its edges reach.";
  return members.includes(query.actor) ? "The actor is on the owner's side of the cut." : null;
}

function faultOf(certificate: Certificate, expected: Expected): string | null {
  const { statement, path, cut } = certificate;
  if (!isSigned("certificate", certificate, expected.publicKey)) return "The signature is not this key's.";
  if (statement.nonce !== expected.nonce) return "It was made for another nonce.";
  const other = (["stream", "at", "time"] as const).find(
    (name) => expected[name] !== undefined && expected[name] !== statement[name],
  );
  if (other) return `It was made for another "${other}".`;
  const asked = expected.query;
  if (
    asked &&
    (["actor", "action", "resource", "purpose"] as const).some(
      (name) => (asked[name]?.normalize("NFC") ?? null) !== statement.query[name],
    )
  ) {
    return "It was made for another query.";
  }
  if (statement.allowed) return path && !cut ? pathFault(statement, path) : "An allow needs a path, and no cut.";
  return cut && !path ? cutFault(statement, cut) : "A denial needs a cut, and no path.";
}

/** A valid certificate may be of a denial: read `statement.allowed`. */
export function verifyCertificate(certificate: unknown, expected: Expected): Verified {
  const parsed = certificateSchema.safeParse(certificate).data;
  const reason = parsed ? faultOf(parsed, expected) : "It is not a certificate of version 1.";
  return parsed && reason === null
    ? { valid: true, statement: parsed.statement }
    : { valid: false, reason: reason ?? "" };
}
