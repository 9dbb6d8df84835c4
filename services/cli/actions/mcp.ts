import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { linkSignals, Notifier } from "../../../processors/concurrency.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { badInput, type ResidualAuthError } from "../../../schemas/errors.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { withPublicErrors } from "../../library/public-errors.ts";
import { authorityTools } from "../../mcp/agent-tools.ts";
import { type Exit, type Globals, untilStopped, withLog } from "../context.ts";
import { note } from "../output.ts";

type Flags = Globals & { stream: string; principal?: string };

/** Serves until the client closes standard input, or the process is told to stop. */
function session(flags: Flags, work: (stream: Stream, actor: string, over: AbortController) => Promise<void>): Exit {
  return withLog<0>(flags, async ({ backend }) => {
    // With its name given, an agent can start while the service is down, and is refused until it is back.
    const info = await new Stream(backend, flags.stream).info().catch((error: unknown) => {
      if (flags.principal === undefined || (error as ResidualAuthError).code !== "UNAVAILABLE") throw error;
    });
    const actor = flags.principal ?? info?.principal;
    if (actor === undefined)
      throw badInput("Name the agent with --principal, or use its own token with a service.", "principal");
    const stream = new Stream(withPublicErrors(backend, note), flags.stream);
    const over = linkSignals(untilStopped());
    process.stdin.once("end", () => over.abort());
    await work(stream, parseName(actor, "principal"), over).finally(() => process.stdin.destroy());
    return 0;
  });
}

export function tools(flags: Flags & { tokenDir?: string }): Exit {
  return session(flags, async (stream, actor, over) => {
    const server = authorityTools(stream, actor, flags.tokenDir);
    await server.connect(new StdioServerTransport());
    await new Notifier().next(over.signal);
    await server.close();
  });
}
