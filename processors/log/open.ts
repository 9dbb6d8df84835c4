import { fileURLToPath } from "node:url";
import { badInput, quote, ResidualAuthError } from "../../schemas/errors.ts";
import type { Log } from "./port.ts";

export interface LogOptions {
  /** Refuse a log that does not exist yet, and make nothing. */
  mustExist?: boolean;
}

export const defaultLog = ".residualauth/log.db";

export function schemeOf(url: string): string | null {
  return /^([a-z][a-z0-9+.-]+):\/\//i.exec(url)?.[1]?.toLowerCase() ?? null;
}

/** The log's file, or null when it is not one. */
export function fileOf(url: string): string | null {
  const scheme = schemeOf(url);
  if (url === ":memory:") return null;
  if (scheme === null) return url;
  return scheme === "file" ? fileURLToPath(url) : null;
}

/** A scheme with a slip in it, a JDBC URL, or libpq's `host=… password=…`. */
const mistypedUrl =
  /^\W*(esdb|kurrentdb|kafka|postgres(ql)?)(\W?discover)?(:|\/\/).*@|^jdbc:|(^|[\s?&;])(password|dbname)=/i;

type Adapter = Log & { exists(): Promise<boolean> };

/** Each adapter is loaded only when a URL asks for it. */
async function adapterFor(url: string): Promise<Adapter> {
  const [path, scheme] = [fileOf(url), schemeOf(url)];
  if (path === "") throw badInput("The log's URL is empty. Give a file path or a URL.", "log");
  if (path !== null && mistypedUrl.test(path)) {
    // As a file's name it would be printed, and made, with its password.
    const schemes = "postgres://, kafka://, kurrentdb:// or esdb://";
    throw badInput(`The log looks like a mistyped URL. It must start with ${schemes}.`, "log");
  }
  if (path !== null) return new (await import("./sqlite/log.ts")).SqliteLog(path);
  if (/^(esdb|kurrentdb)(\+discover)?$/.test(scheme ?? ""))
    return new (await import("./kurrent/log.ts")).KurrentLog(url);
  if (scheme === "postgres" || scheme === "postgresql") {
    const [{ PostgresLog }, { postgresSettings }] = await Promise.all([
      import("./postgres/log.ts"),
      import("./postgres/settings.ts"),
    ]);
    return new PostgresLog(postgresSettings(url, process.env));
  }
  if (scheme !== "kafka") {
    const kinds = "a file, postgres://, kafka:// or kurrentdb://";
    throw badInput(`${quote(`${scheme}://`)} is not a kind of log here. Give ${kinds}.`, "log");
  }
  const [{ KafkaLog }, { kafkaSettings }] = await Promise.all([
    import("./kafka/log.ts"),
    import("./kafka/settings.ts"),
  ]);
  return new KafkaLog(kafkaSettings(url, process.env));
}

export async function openLog(url: string, options: LogOptions = {}): Promise<Log> {
  if (url === ":memory:") return new (await import("./memory.ts")).MemoryLog();
  const log = await adapterFor(url);
  try {
    if ((log.recovers && !options.mustExist) || (await log.exists()) || !options.mustExist) return log;
    throw new ResidualAuthError(
      "NOT_FOUND",
      `There is no log at ${log.name}. Name one with --log, or start one with "create" or "ingest".`,
    );
  } catch (error) {
    await log.close();
    throw error;
  }
}
