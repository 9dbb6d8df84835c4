/** The gate's connection to the server that it guards, whatever carries it. */
import type { RawJson } from "../mapping/raw-json.ts";
import type { Id } from "../protocol/json-rpc.ts";
import type { Incoming } from "../protocol/stdio.ts";

export interface UpstreamFault {
  /** For the client, so it names no address, command or file. */
  cause: string;
  /** The same for the operator, with those. */
  detail?: string;
  /** The whole response for the client, where the protocol lays one down. */
  answer?: Buffer;
}

export interface UpstreamEvents {
  /** `about` is the request on whose stream it came, where the transport tells. */
  message(incoming: Incoming, about?: Id): void;
  /** This request will get no answer. */
  failed(id: Id, fault: UpstreamFault): void;
  /** The server has gone, and no request will get an answer. */
  ended(fault: UpstreamFault): void;
  /** Resolves once the client has caught up. */
  drained?(): Promise<void>;
}

export interface Upstream {
  /**
   * Resolves once this request could go out with no wait, as for a handshake, in which its authority might end. If it
   * can already be seen that the request would fail, `failed` has been called by then.
   */
  ready(request: RawJson): Promise<void>;
  /** A request that `isReady` has been through `ready`, and is not held back again. */
  send(bytes: Buffer, isReady?: boolean): void;
  /** Resolves once the server has caught up. */
  drained?(): Promise<void>;
  close(): Promise<void>;
}

export type OpenUpstream = (events: UpstreamEvents) => Upstream;
