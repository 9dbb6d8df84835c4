import { hash } from "node:crypto";
import { join, resolve } from "node:path";
import { fileOf } from "../../log/open.ts";
import type { IndexOptions } from "./history-index.ts";

/** Beside a log that is a file; for any other, in this node's own folder. A log in memory has none. */
export function indexFor(url: string, logName: string, env: NodeJS.ProcessEnv): IndexOptions | undefined {
  if (url === ":memory:") return undefined;
  const file = fileOf(url);
  if (file !== null && !env.RESIDUALAUTH_INDEX) return { path: `${resolve(file)}-index` };
  const name = hash("sha256", file === null ? logName : resolve(file)).slice(0, 16);
  return { path: resolve(join(env.RESIDUALAUTH_INDEX || ".residualauth/index", `${name}.db`)) };
}
