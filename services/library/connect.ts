import type { AuthorityOptions } from "../../processors/ledger/authority/authority.ts";
import type { Backend } from "../../processors/ledger/backend.ts";
import { indexFor } from "../../processors/ledger/projection/index-location.ts";
import { type LogOptions, openLog, schemeOf } from "../../processors/log/open.ts";
import type { Log } from "../../processors/log/port.ts";
import type { ClientOptions, Transport } from "../client/transport.ts";

export interface Connected {
  backend: Backend;
  /** Null when the URL is a service's. */
  log: Log | null;
  /** Null unless the URL is a service's. */
  transport: Transport | null;
}

export const isService = (url: string): boolean => /^https?$/.test(schemeOf(url) ?? "");

/** Closing the backend closes all of it. */
export async function connect(
  url: string,
  options: LogOptions & AuthorityOptions & { token?: ClientOptions["token"] } = {},
): Promise<Connected> {
  if (!isService(url)) {
    const { LocalBackend } = await import("./local-backend.ts");
    const log = await openLog(url, options);
    return {
      backend: new LocalBackend(url, log, { index: indexFor(url, log.name, process.env), ...options }),
      log,
      transport: null,
    };
  }
  const [{ Transport }, { RemoteBackend }] = await Promise.all([
    import("../client/transport.ts"),
    import("../client/remote-backend.ts"),
  ]);
  const transport = new Transport({ url, token: options.token ?? process.env.RESIDUALAUTH_TOKEN ?? "" });
  return { backend: new RemoteBackend(transport), log: null, transport };
}
