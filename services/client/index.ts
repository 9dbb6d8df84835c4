/** `residualauth/client`: streams behind a service. */
import { Connection } from "../../processors/ledger/stream/connection.ts";
import { RemoteBackend } from "./remote-backend.ts";
import { type ClientOptions, Transport } from "./transport.ts";

export { DeniedError } from "../../processors/ledger/guard/claim.ts";
export { currentAuthority } from "../../processors/ledger/guard/current-authority.ts";
export { ResidualAuthError } from "../../schemas/errors.ts";
export type * from "./public-types.ts";
export type { ClientOptions };

/** Has the methods of what `open` gives. */
export class Client extends Connection {
  constructor(options: ClientOptions) {
    super(new RemoteBackend(new Transport(options)));
  }
}
