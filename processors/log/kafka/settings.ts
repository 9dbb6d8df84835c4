import { readFileSync } from "node:fs";
import type { KafkaConfig, SASLOptions } from "kafkajs";
import { badInput, quote } from "../../../schemas/errors.ts";
import { unknownField } from "../../../schemas/parse.ts";
import { oauthBearer, type TokenSource, tokenFromFile, tokenFromProvider } from "./oauth.ts";

export interface KafkaSettings {
  /** The URL without its secrets and options. */
  name: string;
  prefix: string;
  client: Pick<KafkaConfig, "ssl" | "sasl"> & { brokers: string[] };
  /** For topics that have yet to be made. */
  partitions: number;
  replication?: number;
  /** The partitions that this node serves; by default all. */
  serve?: number[];
  replicaFolder: string;
  fresh?: "quorum" | "offsets" | "barrier";
  registry?: string;
}

const oauthOptions = ["oauth_token_file", "oauth_token_url", "oauth_scope", "oauth_extensions"];
const known = [
  ..."partitions replication serve replica fresh tls ca cert key sasl registry".split(" "),
  ...oauthOptions,
];

/** The user and the password are the OAuth client's id and secret. */
function tokenSource(options: URLSearchParams, id: string | undefined, secret: string | undefined): TokenSource {
  const [file, address, scope] = [
    options.get("oauth_token_file"),
    options.get("oauth_token_url"),
    options.get("oauth_scope"),
  ];
  if (file && !address && !scope) return tokenFromFile(file);
  if (file || !address || !id || !secret) {
    const message =
      "sasl=oauthbearer needs either oauth_token_file alone, or oauth_token_url with the client's id and secret in RESIDUALAUTH_KAFKA_USER and RESIDUALAUTH_KAFKA_PASSWORD.";
    throw badInput(message, "sasl");
  }
  const url = URL.canParse(address) ? new URL(address) : null;
  const local = url?.protocol === "http:" && /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  if (url === null || url.username || url.password || !(local || url.protocol === "https:")) {
    throw badInput(
      '"oauth_token_url" in the Kafka URL must be an https:// URL with no password in it.',
      "oauth_token_url",
    );
  }
  return tokenFromProvider({ url, id, secret, scope });
}

/** `kafka://[user:password@]host:9092,host2:9092/prefix?option=…` */
export function kafkaSettings(url: string, env: NodeJS.ProcessEnv): KafkaSettings {
  const [, user, password, hosts, prefix = "residualauth", query] =
    /^kafka:\/\/(?:([^:@/]*):([^@/]*)@)?([^/?@]+)(?:\/([\w.-]{1,200})?)?(?:\?(.*))?$/i.exec(url) ?? [];
  if (hosts === undefined)
    throw badInput(
      "A Kafka log is kafka://host:9092,host2:9092/prefix, with letters, digits, . _ and - in the prefix.",
      "log",
    );
  const options = new URLSearchParams(query);
  for (const name of options.keys()) if (!known.includes(name)) throw unknownField(name, "a Kafka URL", known);
  const option = (name: string, form: RegExp, wanted: string): string | undefined => {
    const value = options.get(name) ?? undefined;
    if (value === undefined || form.test(value)) return value;
    throw badInput(`"${name}" in the Kafka URL must be ${wanted}, not ${quote(value)}.`, name);
  };
  const number = (name: string): number | undefined =>
    Number(option(name, /^[1-9]\d{0,2}$/, "from 1 to 999")) || undefined;
  const files = ["ca", "cert", "key"].flatMap((name) =>
    options.has(name) ? [[name, readFileSync(options.get(name) ?? "")]] : [],
  );
  const username = user === undefined ? env.RESIDUALAUTH_KAFKA_USER : decodeURIComponent(user);
  const secret = password === undefined ? env.RESIDUALAUTH_KAFKA_PASSWORD : decodeURIComponent(password);
  const mechanism = option(
    "sasl",
    /^(plain|scram-sha-256|scram-sha-512|oauthbearer)$/,
    "plain, scram-sha-256, scram-sha-512 or oauthbearer",
  );
  const sasl = (): KafkaConfig["sasl"] => {
    if (mechanism === "oauthbearer") {
      const extensions = option(
        "oauth_extensions",
        /^[a-z]+=[!-+\--~]+(,[a-z]+=[!-+\--~]+)*$/i,
        "as in name=value,other=value",
      );
      return oauthBearer(tokenSource(options, username, secret), extensions?.split(",") ?? []);
    }
    const unused = oauthOptions.find((name) => options.has(name));
    if (unused) throw badInput(`"${unused}" in the Kafka URL needs sasl=oauthbearer.`, unused);
    if (!mechanism !== !username) {
      throw badInput(
        "SASL needs both ?sasl= and a user: RESIDUALAUTH_KAFKA_USER and RESIDUALAUTH_KAFKA_PASSWORD.",
        "sasl",
      );
    }
    return mechanism ? ({ mechanism, username, password: secret ?? "" } as SASLOptions) : undefined;
  };
  return {
    name: `kafka://${hosts}/${prefix}`,
    prefix,
    client: {
      brokers: hosts.split(",").map((host) => (/:\d+$/.test(host) ? host : `${host}:9092`)),
      ssl: files.length > 0 ? Object.fromEntries(files) : option("tls", /^(true|false)$/, "true or false") === "true",
      sasl: sasl(),
    },
    partitions: number("partitions") ?? 8,
    replication: number("replication"),
    serve: option("serve", /^\d+(,\d+)*$/, "partitions, as in 0,1")
      ?.split(",")
      .map(Number),
    replicaFolder: options.get("replica") ?? ".residualauth/replicas",
    fresh: option("fresh", /^(quorum|offsets|barrier)$/, "quorum, offsets or barrier") as KafkaSettings["fresh"],
    registry: options.get("registry") ?? undefined,
  };
}
