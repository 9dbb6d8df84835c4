/** `residualauth/client`: streams behind a service. */
import { Connection } from "../../processors/stream/connection.ts";
import { Remote } from "./remote.ts";
import { type ClientOptions, Transport } from "./transport.ts";

export { DeniedError } from "../../processors/stream/claim.ts";
export { currentAuthority } from "../../processors/stream/current-authority.ts";
export { ResidualAuthError } from "../../schemas/errors.ts";
export type * from "../library/types.ts";
export type { ClientOptions };

/** Has the methods of what `open` gives. */
export class Client extends Connection {
  constructor(options: ClientOptions) {
    super(new Remote(new Transport(options)));
  }
}
