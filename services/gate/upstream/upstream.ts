/** The gate's connection to the server that it guards, whatever carries it. */
import type { Id } from "../protocol/json-rpc.ts";
import type { Incoming } from "../protocol/stdio.ts";

export interface UpstreamEvents {
  /** `about` is the request on whose stream it came, where the transport tells. */
  message(incoming: Incoming, about?: Id): void;
  /** This request will get no answer. */
  failed(id: Id, cause: string): void;
  /** Nor will any other. */
  ended(cause: string): void;
  /** Resolves once the client has caught up. */
  drained?(): Promise<void>;
}

export interface Upstream {
  send(bytes: Buffer): void;
  /** Resolves once the server has caught up. */
  drained?(): Promise<void>;
  close(): Promise<void>;
}

export type OpenUpstream = (events: UpstreamEvents) => Upstream;
