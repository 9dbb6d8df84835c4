/** Servers and logs that last for one test. */
import { onTestFinished } from "vitest";
import { open } from "../../services/library/index.ts";

export async function removedAfter(starting) {
  const server = await starting;
  onTestFinished(server.remove);
  return server;
}

export async function opened(url) {
  const log = await open(url);
  onTestFinished(() => log.close());
  return log;
}
