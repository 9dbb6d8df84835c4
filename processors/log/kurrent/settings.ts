/** A KurrentDB URL, parsed here because the client library's parser prints the URL, password and all. */
import { readFileSync } from "node:fs";
import { type ChannelCredentials, credentials as grpcCredentials } from "@grpc/grpc-js";
import { z } from "zod";
import { badInput, messageOf, quote } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";

/** The server's default MaxAppendSize. */
const usualAppendBytes = 1 << 20;

const flag = z.enum(["true", "false"], "true or false").transform((text) => text === "true");
const wholeNumber = (pattern: RegExp, expected: string) => z.string().regex(pattern, expected).transform(Number);
const positive = wholeNumber(/^[1-9]\d{0,8}$/, "a whole number from 1 to 999,999,999");
const positiveOrOff = wholeNumber(/^(-1|\d{1,9})$/, "a whole number of milliseconds, or -1 for none");
const text = z.string().min(1, "some text");

/** The names and units are those of KurrentDB's own clients. */
const optionsSchema = z.object({
  tls: flag.default(true),
  tlsVerifyCert: flag.default(true),
  tlsCAFile: text.optional(),
  userCertFile: text.optional(),
  userKeyFile: text.optional(),
  connectionName: z
    .string()
    .regex(/^[ -~]+$/, "printable ASCII")
    .default("residualauth"),
  defaultDeadline: positive.default(limits.kurrentAnswerMs),
  maxDiscoverAttempts: positive.default(10),
  discoveryInterval: wholeNumber(/^\d{1,9}$/, "a whole number of milliseconds").default(100),
  gossipTimeout: positive.default(5),
  keepAliveInterval: positiveOrOff.default(10_000),
  keepAliveTimeout: positiveOrOff.default(10_000),
  maxAppendSize: positive.default(usualAppendBytes),
  nodePreference: text.default("leader"),
  throwOnAppendFailure: flag.default(true),
});
type Options = z.infer<typeof optionsSchema>;

export interface KurrentSettings extends Options {
  /** What messages call the log. It holds no secret. */
  name: string;
  prefix: string;
  /** Each is `host:port`. */
  seeds: string[];
  /** Whether the seeds are asked who leads. */
  discover: boolean;
  user: { username: string; password: string } | undefined;
  transport: ChannelCredentials;
}

const urlPattern = /^\w+(\+discover)?:\/\/(?:([^@/:]*):([^@/]*)@)?([^/?@]+)(?:\/([\w.]{1,200})?)?(?:\?(.*))?$/i;
const hostPattern = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i;
const malformed =
  "A KurrentDB log is kurrentdb://user:password@host:2113/prefix?option=value, with letters, digits, . and _ in the " +
  "prefix. Percent-encode any @, /, ? or % in the user, the password or a value.";

/** No message repeats a part of the URL that could be a piece of a badly encoded password. */
export function kurrentSettings(url: string): KurrentSettings {
  const [, discover, username, password = "", hosts, prefix = "residualauth", query = ""] =
    urlPattern.exec(url.trim()) ?? [];
  if (hosts === undefined || (username === undefined && query.includes("@"))) throw badInput(malformed, "log");
  const seeds = hosts.split(",").map(addressOf);
  const options = optionsOf(query);
  return {
    ...options,
    name: `kurrentdb://${hosts}/${prefix}`,
    prefix,
    seeds,
    discover: discover !== undefined || seeds.length > 1,
    user: username === undefined ? undefined : { username: decoded(username), password: decoded(password) },
    transport: transportOf(options),
  };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw badInput(malformed, "log");
  }
}

function addressOf(host: string): string {
  const [, name, port = "2113"] = hostPattern.exec(host.trim()) ?? [];
  if (name === undefined || Number(port) > 65_535) throw badInput(malformed, "log");
  return `${name}:${port}`;
}

function optionsOf(query: string): Options {
  const known = Object.keys(optionsSchema.shape);
  const flat = (key: string): string => key.trim().toLowerCase().replace(/[_-]/g, "");
  const given = new Map<string, string>();
  for (const [index, pair] of query.split("&").filter(Boolean).entries()) {
    const [key = "", ...value] = pair.split("=");
    const name = known.find((each) => flat(each) === flat(key));
    if (name === undefined) {
      const shown = /^[a-z]+=/i.test(pair) && !query.includes("@") ? quote(key) : `number ${index + 1}`;
      throw badInput(`Option ${shown} of the KurrentDB URL is unknown. The options are ${known.join(", ")}.`, "log");
    }
    given.set(name, decoded(value.join("=").trim()));
  }
  const parsed = optionsSchema.safeParse(Object.fromEntries(given));
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw badInput(`Option ${String(issue?.path[0])} of the KurrentDB URL must be ${issue?.message}.`, "log");
  }
  // Release 0.1.0 took these, and a URL is often shared with other programs, so they are not refused.
  if (!parsed.data.tls && ["tlsCAFile", "userCertFile", "userKeyFile"].some((name) => given.has(name))) {
    process.emitWarning("The certificate files in the KurrentDB URL are not used, since it has tls=false.");
  }
  if (flat(parsed.data.nodePreference) !== "leader") {
    process.emitWarning(
      "nodePreference in the KurrentDB URL is overruled: only the leader is sure to know of a revoke.",
    );
  }
  return parsed.data;
}

function transportOf(options: Options): ChannelCredentials {
  if (!options.tls) return grpcCredentials.createInsecure();
  if ((options.userCertFile === undefined) !== (options.userKeyFile === undefined)) {
    throw badInput("Options userCertFile and userKeyFile of the KurrentDB URL go together.", "log");
  }
  const read = (option: "tlsCAFile" | "userKeyFile" | "userCertFile"): Buffer | null => {
    const path = options[option];
    try {
      return path === undefined ? null : readFileSync(path);
    } catch (error) {
      const cause = (error as NodeJS.ErrnoException).code;
      throw badInput(`The file in option ${option} of the KurrentDB URL cannot be read (${cause}).`, "log");
    }
  };
  const files = [read("tlsCAFile"), read("userKeyFile"), read("userCertFile")] as const;
  try {
    return grpcCredentials.createSsl(...files, { rejectUnauthorized: options.tlsVerifyCert });
  } catch (error) {
    throw badInput(`A certificate or key file of the KurrentDB URL cannot be used: ${messageOf(error)}.`, "log");
  }
}
