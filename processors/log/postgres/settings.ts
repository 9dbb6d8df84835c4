/** What a PostgreSQL URL asks for. */
import type { ConnectionOptions } from "node:tls";
import { limits } from "../../../schemas/limits.ts";
import { tlsOptions } from "./tls.ts";
import { type Address, PostgresUrl } from "./url.ts";

export interface PostgresSettings {
  /** The URL without its secrets. */
  name: string;
  /** Tried in turn until one is a primary. */
  hosts: Address[];
  /** Where to LISTEN, when `hosts` is a pooler that cannot. */
  listenHosts: Address[];
  user?: string;
  password?: string;
  database?: string;
  /** The server's own settings for each session, as in `-c work_mem=64MB`. */
  options?: string;
  schema: string;
  tls: ConnectionOptions | false;
  channelBinding: boolean;
  applicationName: string;
  connectTimeoutMs: number;
  queryTimeoutMs: number;
  /** `auto` is `barrier` where the server has synchronous standbys, and else `read`. */
  fresh: "auto" | "barrier" | "read";
}

const longestConnectSeconds = 999;

export function postgresSettings(text: string, env: NodeJS.ProcessEnv): PostgresSettings {
  const url = new PostgresUrl(text, env);
  const [hosts, listenHosts] = [url.addresses("host"), url.addresses("listen")];
  const binding = url.checked("channel_binding", /^(disable|prefer|require)$/, "require, prefer or disable", "prefer");
  url.checked("target_session_attrs", /^(any|read-write|primary)$/, "primary, since no standby is ever used", "any");
  url.checked("gssencmode", /^(disable|prefer)$/, "disable or prefer, since GSSAPI is not spoken here", "disable");
  const schema = url.checked("schema", /^[a-z_][a-z\d_]{0,49}$/, "up to 50 of a-z, 0-9 and _", "residualauth");
  const connectSeconds = Number(url.checked("connect_timeout", /^\d+$/, "a whole number of seconds", "5"));
  const usualQueryMs = String(limits.postgresAnswerMs);
  return {
    name: url.has("schema") ? `${url.name}?schema=${schema}` : url.name,
    hosts,
    listenHosts,
    user: url.get("user"),
    password: url.get("password"),
    database: url.get("dbname"),
    options: url.get("options"),
    schema,
    tls: tlsOptions(url, [...hosts, ...listenHosts], binding === "require", env.HOME),
    channelBinding: binding !== "disable",
    applicationName: url.get("application_name") ?? "residualauth",
    // To libpq, 0 is for ever.
    connectTimeoutMs: 1_000 * Math.min(connectSeconds || Infinity, longestConnectSeconds),
    queryTimeoutMs: Number(
      url.checked("query_timeout", /^[1-9]\d{2,5}$/, "milliseconds, from 100 to 999999", usualQueryMs),
    ),
    fresh: url.checked("fresh", /^(auto|barrier|read)$/, "auto, barrier or read", "auto") as PostgresSettings["fresh"],
  };
}
