/** `residualauth/client`: streams behind a service. */

import { Connection } from "../../processors/ledger/stream/connection.ts";
import type { Minted, TokenQuery, Withdrawal } from "../../schemas/tokens.ts";
import { RemoteBackend } from "./remote-backend.ts";
import { type ClientOptions, Transport } from "./transport.ts";

export { DeniedError } from "../../processors/ledger/guard/claim.ts";
export { currentAuthority } from "../../processors/ledger/guard/current-authority.ts";
export { ResidualAuthError } from "../../schemas/errors.ts";
export type * from "./public-types.ts";
export type { ClientOptions };

/** Has the methods of what `open` gives. */
export class Client extends Connection {
  readonly #transport: Transport;

  constructor(options: ClientOptions) {
    const transport = new Transport(options);
    super(new RemoteBackend(transport));
    this.#transport = transport;
  }

  /** Whom the token stands for. */
  me(): Promise<{ principal: string | null; on_behalf_of?: string; role: string; streams: string[] }> {
    return this.#transport.json("/v1/me");
  }

  /** A new token. Only the administrator may mint one. */
  async mint(
    principal: string,
    options: { streams: readonly string[]; role?: "principal" | "gate" | "auditor"; ttl?: string; audience?: string },
  ): Promise<string> {
    return (await this.#transport.json<{ token: string }>("/v1/tokens", { body: { ...options, principal } })).token;
  }

  /** A page of what was minted, for an auditor. */
  tokens(query: TokenQuery = {}): Promise<{ tokens: Minted[]; next: number | null }> {
    return this.#transport.json("/v1/tokens", { query });
  }

  /** A page of what was withdrawn, for an auditor. */
  withdrawals(query: TokenQuery = {}): Promise<{ withdrawals: Withdrawal[]; next: number | null }> {
    return this.#transport.json("/v1/tokens/withdrawals", { query });
  }
}
