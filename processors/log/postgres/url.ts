/** The options of a PostgreSQL URL, read as libpq reads them: from the URL, or else from a `PG…` variable. */
import { badInput, quote } from "../../../schemas/errors.ts";
import { unknownField } from "../../../schemas/parse.ts";

/** Each option, with the variable that stands in for it. */
const variables = {
  host: "PGHOST",
  port: "PGPORT",
  user: "PGUSER",
  password: "PGPASSWORD",
  dbname: "PGDATABASE",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  channel_binding: "PGCHANNELBINDING",
  gssencmode: "PGGSSENCMODE",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcrl: "PGSSLCRL",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslpassword: null,
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  target_session_attrs: null,
  schema: null,
  fresh: null,
  listen: null,
  query_timeout: null,
  pgbouncer: null,
};
export type OptionName = keyof typeof variables;

export interface Address {
  /** A name, an IP address, or the folder of a Unix socket. */
  host: string;
  port: number;
}

export const isSocket = ({ host }: Address): boolean => host.startsWith("/");

const malformed = (): Error =>
  badInput(
    "A PostgreSQL log is postgres://user:password@host:5432/database. Percent-encode @, /, ?, & and % in the password.",
    "log",
  );

/** A `+` stands for itself: this is no HTML form. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed();
  }
}

/** `host`, `host:port` or `[address]:port`. The colons of a folder or of a bare IPv6 address set off no port. */
function splitPort(text: string): [host: string, port: string] {
  if (text.startsWith("/") || /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i.test(text)) return [text, ""];
  const [whole, bracketed, plain, port = ""] = /^(?:\[([\da-f:.]+)\]|([\w.%-]*))(?::(\d*))?$/i.exec(text) ?? [];
  if (whole === undefined) throw malformed();
  return [bracketed ?? decoded(plain ?? ""), port];
}

export class PostgresUrl {
  /** The hosts and the database as they were given, with no secret. */
  readonly name: string;
  private readonly given = new Map<string, string>();
  private readonly env: NodeJS.ProcessEnv;
  /** The port before the slash is a pooler's, and says nothing of the server that `listen` names. */
  private readonly listenPort: string | undefined;

  /** `postgres://[user[:password]@]host[:5432][,host2][/database][?option=…]` */
  constructor(url: string, env: NodeJS.ProcessEnv) {
    const [whole, user = "", password = "", hostList = "", database = "", query = ""] =
      /^postgres(?:ql)?:\/\/(?:([^:@/?]*)(?::([^@/?]*))?@)?([^/?@]*)(?:\/([^/?@]*))?(?:\?(.*))?$/i.exec(url) ?? [];
    if (whole === undefined) throw malformed();
    this.env = env;
    const hosts = hostList.split(",").map(splitPort);
    const before = { user: decoded(user), password: decoded(password), dbname: decoded(database) };
    for (const [name, value] of Object.entries(before)) if (value !== "") this.given.set(name, value);
    if (hosts.some(([host]) => host !== "")) this.given.set("host", hosts.map(([host]) => host).join());
    if (hosts.some(([, port]) => port !== "")) this.given.set("port", hosts.map(([, port]) => port).join());
    const options = new Map(query.split("&").filter(Boolean).map(optionIn));
    for (const [name, value] of options) this.given.set(name, value);
    this.listenPort = options.get("port");
    const shownHosts = options.get("host") ?? (hostList || env.PGHOST || "localhost");
    this.name = `postgres://${shownHosts}/${options.get("dbname") ?? database}`;
  }

  /** Whether the URL itself has it. */
  has(name: OptionName): boolean {
    return Boolean(this.given.get(name));
  }

  /** An empty value asks for the default. */
  get(name: OptionName): string | undefined {
    const variable = variables[name];
    return (this.given.get(name) ?? (variable === null ? undefined : this.env[variable])) || undefined;
  }

  /** Where the user must look to change it. */
  placeOf(name: OptionName): string {
    return (!this.given.has(name) && this.get(name) && variables[name]) || `"${name}" in the PostgreSQL URL`;
  }

  checked(name: OptionName, form: RegExp, wanted: string, fallback: string): string {
    const value = this.get(name) ?? fallback;
    if (form.test(value)) return value;
    throw badInput(`${this.placeOf(name)} must be ${wanted}, not ${quote(value)}.`, name);
  }

  /** One port serves all hosts, and a list has one for each. */
  addresses(name: "host" | "listen"): Address[] {
    const hosts = (this.get(name) ?? this.get("host") ?? "").split(",").map(splitPort);
    const ports = (this.get("port") ?? "").split(",").map((port) => port.trim());
    const usualPort = /^\d+$/.test(this.env.PGPORT ?? "") ? this.env.PGPORT : "5432";
    if (name === "host" && ports.length > 1 && ports.length !== hosts.length)
      throw badInput(`${this.placeOf("port")} names ${ports.length} ports for ${hosts.length} hosts.`, "port");
    const isElsewhere = name === "listen" && this.has("listen");
    return hosts.map(([host, own], index) => {
      const listed = isElsewhere ? this.listenPort : ports[ports.length > 1 ? index : 0];
      const port = own || listed || usualPort;
      if (!/^\d+$/.test(port ?? "") || Number(port) < 1 || Number(port) > 65_535)
        throw badInput(`${this.placeOf("port")} must hold numbers from 1 to 65535.`, "port");
      return { host: host || "localhost", port: Number(port) };
    });
  }
}

function optionIn(pair: string): [name: string, value: string] {
  // Without this form, the text may be the rest of a password, and must not be repeated.
  const [, spelt, value = ""] = /^([\w%]+)=(.*)$/.exec(pair) ?? [];
  if (spelt === undefined) throw malformed();
  const name = decoded(spelt);
  if (name === "ssl" && value === "true") return ["sslmode", "require"];
  if (!Object.hasOwn(variables, name)) throw unknownField(name, "a PostgreSQL URL", Object.keys(variables));
  return [name, decoded(value)];
}
