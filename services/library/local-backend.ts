/** An authority on a log that this process opens, with the keys that lie beside that log. They load on first use. */
import { randomUUID } from "node:crypto";
import { Authority, type AuthorityOptions } from "../../processors/ledger/authority/authority.ts";
import type { Log } from "../../processors/log/port.ts";
import type { DelegateRequest, Delegation } from "../../schemas/ledger/delegation.ts";
import type { Withdrawal, WithdrawRequest } from "../../schemas/tokens.ts";
import type { KeyRing } from "../identity/keys.ts";
import { TokenRegister } from "../identity/register.ts";

export class LocalBackend extends Authority {
  private readonly url: string;
  private readonly register: TokenRegister;
  private ring: KeyRing | undefined;

  constructor(url: string, log: Log, options: AuthorityOptions) {
    super(log, options);
    this.url = url;
    this.register = new TokenRegister(log);
  }

  async delegate(stream: string, request: DelegateRequest): Promise<Delegation> {
    const [{ KeyRing }, { delegate }] = await Promise.all([
      import("../identity/keys.ts"),
      import("../identity/delegate.ts"),
    ]);
    // No service can read a log in memory, so its key need not be kept.
    const env = this.url === ":memory:" ? { RESIDUALAUTH_ADMIN_TOKEN: randomUUID() } : process.env;
    this.ring ??= new KeyRing(this.url, env);
    this.ring.reload();
    const parts = { authority: this, ring: this.ring, register: this.register };
    return delegate(parts, stream, request, { principal: null, marks: [] });
  }

  async withdraw(request: WithdrawRequest): Promise<Withdrawal> {
    const { targetOf, withdraw } = await import("../identity/withdraw.ts");
    return withdraw(this.register, await targetOf(this.register, request), null);
  }
}
