/** How much of a listening gate one account may hold. An account is a principal with all its sub-agents. */
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { limits } from "../../../schemas/limits.ts";

/** In front of a command each session is a process. In front of a URL, every live sub-agent of an issuer can have one. */
const defaultSessions = { command: 64, url: 1_000 };
/** Time for a call to finish by itself, or for its client to come back and cancel it. */
const defaultDisconnectMs = 60_000;
/** This part of the gate's connections is kept for accounts that have none, so that a few cannot fill the gate. */
const reservedShare = 1 / 4;

export interface Quotas {
  /** Connections to the server, for one account. */
  maxSessions: number;
  /** Connections to the server, for all accounts. */
  maxConnections: number;
  reservedConnections: number;
  /** How long a session's request goes on after its client has gone. */
  disconnectMs: number;
}

export interface QuotaFlags {
  maxSessions?: number;
  maxConnections?: number;
  disconnectTimeout?: string;
}

export function quotasOf(flags: QuotaFlags & { upstream?: string; principal?: string }): Quotas {
  const maxConnections = flags.maxConnections ?? (flags.upstream ? limits.gateConnections : limits.gateProcesses);
  return {
    maxSessions: flags.maxSessions ?? defaultSessions[flags.upstream ? "url" : "command"],
    maxConnections,
    reservedConnections: flags.principal === undefined ? Math.floor(maxConnections * reservedShare) : 0,
    disconnectMs: parseDuration(flags.disconnectTimeout ?? defaultDisconnectMs, "disconnect-timeout", "wall"),
  };
}
