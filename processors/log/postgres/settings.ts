/** A PostgreSQL URL, with libpq's names for its options. */
import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import { badInput, messageOf, quote } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { unknownField } from "../../../schemas/parse.ts";

export interface Address {
  /** A name, an IP address, or the folder of a Unix socket. */
  host: string;
  port: number;
}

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
  schema: string;
  tls: ConnectionOptions | false;
  channelBinding: boolean;
  applicationName: string;
  connectTimeoutMs: number;
  queryTimeoutMs: number;
  /** `auto` is `barrier` where the server has synchronous standbys, and else `read`. */
  fresh: "auto" | "barrier" | "read";
}

const known = [
  ..."schema fresh listen query_timeout host port user password application_name connect_timeout".split(" "),
  ..."sslmode sslrootcert sslcert sslkey channel_binding target_session_attrs pgbouncer".split(" "),
];

const malformed = (): Error =>
  badInput(
    "A PostgreSQL log is postgres://user:password@host:5432/database. Percent-encode @, /, ? and % in the password.",
    "log",
  );

function decoded(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw malformed();
  }
}

function addresses(list: string, defaultPort: string): Address[] {
  return list.split(",").map((text) => {
    const [, bracketed, plain, port = defaultPort] = /^(?:\[([\da-f:.]+)\]|([\w./%-]+))(?::(\d+))?$/i.exec(text) ?? [];
    const host = bracketed ?? decoded(plain);
    if (host === undefined || !(Number(port) >= 1 && Number(port) <= 65_535)) throw malformed();
    return { host, port: Number(port) };
  });
}

const isLocal = ({ host }: Address): boolean => /^(\/.*|localhost|127(\.\d+){3}|::1)$/i.test(host);

function tlsOptions(options: URLSearchParams, mode: string): ConnectionOptions | false {
  if (mode === "disable") return false;
  const [ca, cert, key] = ["sslrootcert", "sslcert", "sslkey"].map((name) => {
    const path = options.get(name);
    try {
      return path === null || path === "system" ? undefined : readFileSync(path);
    } catch (error) {
      throw badInput(`"${name}" in the PostgreSQL URL cannot be read: ${messageOf(error)}.`, name);
    }
  });
  if (mode === "verify-full") return { ca, cert, key };
  // As in libpq, `require` checks the authority if one is given, and neither mode checks the host's name.
  const rejectUnauthorized = mode === "verify-ca" || options.has("sslrootcert");
  return { ca, cert, key, rejectUnauthorized, checkServerIdentity: () => undefined };
}

/** `postgres://[user[:password]@]host[:5432][,host2][/database][?option=…]` */
export function postgresSettings(url: string, env: NodeJS.ProcessEnv): PostgresSettings {
  const [whole, user, password, hostList, database, query] =
    /^postgres(?:ql)?:\/\/(?:([^:@/?]*)(?::([^@/?]*))?@)?([^/?@]*)(?:\/([^/?@]*))?(?:\?([^@]*))?$/i.exec(url) ?? [];
  if (whole === undefined) throw malformed();
  const options = new URLSearchParams(query);
  for (const name of options.keys()) if (!known.includes(name)) throw unknownField(name, "a PostgreSQL URL", known);
  const option = (name: string, form: RegExp, wanted: string, fallback: string): string => {
    const value = options.get(name) ?? fallback;
    if (form.test(value)) return value;
    throw badInput(`"${name}" in the PostgreSQL URL must be ${wanted}, not ${quote(value)}.`, name);
  };
  const port = options.get("port") ?? env.PGPORT ?? "5432";
  const hostText = options.get("host") ?? (hostList || env.PGHOST || "localhost");
  const hosts = addresses(hostText, port);
  const listenHosts = addresses(options.get("listen") ?? hostText, port);
  const plain = [...hosts, ...listenHosts].every(isLocal) && !options.has("sslrootcert") && !options.has("sslcert");
  const sslmode = option(
    "sslmode",
    /^(disable|require|verify-ca|verify-full)$/,
    "verify-full, verify-ca, require or disable",
    env.PGSSLMODE ?? (plain ? "disable" : "verify-full"),
  );
  const binding = option("channel_binding", /^(disable|prefer|require)$/, "require, prefer or disable", "prefer");
  option("target_session_attrs", /^(any|read-write|primary)$/, "primary, since no standby is ever used", "primary");
  const schema = option("schema", /^[a-z_][a-z\d_]{0,49}$/, "up to 50 of a-z, 0-9 and _", "residualauth");
  return {
    name: `postgres://${hostText}/${database ?? ""}${options.has("schema") ? `?schema=${schema}` : ""}`,
    hosts,
    listenHosts,
    user: options.get("user") ?? decoded(user) ?? env.PGUSER,
    password: options.get("password") ?? decoded(password) ?? env.PGPASSWORD,
    database: decoded(database) ?? env.PGDATABASE,
    schema,
    // The driver cannot insist on channel binding. A checked certificate keeps out the same impostor.
    tls: tlsOptions(options, binding === "require" ? "verify-full" : sslmode),
    channelBinding: binding !== "disable",
    applicationName: options.get("application_name") ?? "residualauth",
    connectTimeoutMs: 1_000 * Number(option("connect_timeout", /^[1-9]\d{0,2}$/, "seconds, from 1 to 999", "5")),
    queryTimeoutMs: Number(
      option("query_timeout", /^[1-9]\d{2,5}$/, "milliseconds, from 100 to 999999", String(limits.postgresAnswerMs)),
    ),
    fresh: option("fresh", /^(auto|barrier|read)$/, "auto, barrier or read", "auto") as PostgresSettings["fresh"],
  };
}
