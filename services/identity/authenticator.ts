import { hash, timingSafeEqual } from "node:crypto";
import { decodeJwt } from "jose";
import QuickLRU from "quick-lru";
import { hasCode, messageOf, ResidualAuthError } from "../../schemas/errors.ts";
import { everywhere } from "./audiences.ts";
import { type Caller, everyStream, expired } from "./caller.ts";
import type { KeyRing } from "./keys.ts";
import { ownIssuer, verifyOwn } from "./tokens.ts";
import type { Withdrawals } from "./withdrawals.ts";

const maxSessions = 20_000;
/** A provider may withdraw a key, so even a known token is verified again this often. */
const recheckMs = 60_000;

/** A verified token. Its own times are by `performance.now`, which is never set back. */
export interface Session extends Caller {
  verifiedUntilMs: number;
  /** When the life that it had left, as this node first saw it, has passed. */
  endsMs: number;
  /** How many withdrawals it is known to have outlasted. */
  outlasted: number;
}

/** By whichever clock says less: the wall clock may be set back, and the other stands still while the machine sleeps. */
export const lifeLeftMs = ({ expiresMs, endsMs }: Session): number =>
  Math.min(expiresMs - Date.now(), endsMs - performance.now());

const isVerified = (session: Session): boolean =>
  performance.now() < session.verifiedUntilMs && lifeLeftMs(session) > 0;

const refused = (why: string): ResidualAuthError => new ResidualAuthError("UNAUTHENTICATED", why);

/** Tells who is calling. A signature costs a hundred checks, so verified tokens are remembered. */
export class Authenticator {
  readonly ring: KeyRing;
  readonly withdrawals: Withdrawals;
  private readonly adminHash: Buffer;
  private readonly oidc: ((token: string) => Promise<Caller>) | null;
  private readonly byHeader = new QuickLRU<string, Session>({ maxSize: maxSessions });
  /** One token can be spelt in several headers, and all must end at one time. */
  private readonly byContent = new QuickLRU<string, Session>({ maxSize: maxSessions });
  private keysSeen = "";

  constructor(ring: KeyRing, adminToken: string, oidc: Authenticator["oidc"], withdrawals: Withdrawals) {
    this.withdrawals = withdrawals;
    this.ring = ring;
    this.adminHash = hash("sha256", adminToken, "buffer");
    this.oidc = oidc;
  }

  known(header: string | undefined): Session | undefined {
    const session = header === undefined ? undefined : this.byHeader.get(header);
    return session && isVerified(session) && this.stands(session) ? session : undefined;
  }

  /** Whether the token is known, without asking anything, not to be withdrawn. */
  stands(session: Session): boolean {
    const { withdrawals } = this;
    return session.marks.length === 0 || (withdrawals.isCurrent() && session.outlasted === withdrawals.count);
  }

  async requireStanding(session: Session): Promise<void> {
    if (this.stands(session)) return;
    const { withdrawals } = this;
    if (!withdrawals.isCurrent() || withdrawals.isBehind(session)) await withdrawals.renew();
    if (withdrawals.ends(session)) throw refused("The token has been withdrawn.");
    session.outlasted = withdrawals.count;
  }

  async admit(header: string | undefined): Promise<Session> {
    const seen = header === undefined ? undefined : this.byHeader.get(header);
    const session = seen && isVerified(seen) ? seen : await this.sessionOf(header);
    await this.requireStanding(session);
    return session;
  }

  /** Whose token it is, be it withdrawn or not. */
  async sessionOf(header: string | undefined): Promise<Session> {
    const token = /^Bearer +(\S.*?) *$/i.exec(header ?? "")?.[1];
    if (header === undefined || token === undefined) throw refused("Send a token, as Authorization: Bearer TOKEN.");
    const isAdmin = timingSafeEqual(hash("sha256", token, "buffer"), this.adminHash);
    const caller: Caller = isAdmin
      ? {
          principal: null,
          role: "administrator",
          streams: [everyStream],
          expiresMs: Infinity,
          reach: everywhere,
          marks: [],
        }
      : await this.verify(token);
    const content = isAdmin ? "" : token.slice(0, token.lastIndexOf("."));
    const session = this.byContent.get(content) ?? {
      ...caller,
      verifiedUntilMs: 0,
      endsMs: performance.now() + caller.expiresMs - Date.now(),
      outlasted: 0,
    };
    if (lifeLeftMs(session) <= 0) throw expired();
    session.verifiedUntilMs = performance.now() + recheckMs;
    this.byHeader.set(header, session);
    this.byContent.set(content, session);
    return session;
  }

  /** Takes in a rotation. It throws when the key file cannot be read, and then no token of ours is accepted. */
  reloadKeys(): void {
    try {
      this.ring.reload();
    } finally {
      const seen = this.ring.keys.map(({ kid }) => kid).join();
      if (seen !== this.keysSeen) this.byHeader.clear();
      this.keysSeen = seen;
    }
  }

  private async verify(token: string): Promise<Caller> {
    try {
      if (decodeJwt(token).iss !== ownIssuer && this.oidc) return await this.oidc(token);
      this.reloadKeys();
      return await verifyOwn(this.ring, token);
    } catch (error) {
      if (hasCode(error, "UNAVAILABLE", "DAMAGED", "UNAUTHENTICATED")) throw error;
      if ((error as { code?: string }).code === "ERR_JWT_EXPIRED") throw expired();
      throw refused(`The token is not accepted: ${messageOf(error).replace(/\.$/, "")}.`);
    }
  }
}
