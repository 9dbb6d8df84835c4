/** The server that `gate` and `map` speak to: a command, or a URL. */
import { baseUrl } from "../../../processors/http-client.ts";
import { badInput } from "../../../schemas/errors.ts";
import { Bridge } from "../../gate/upstream/bridge.ts";
import { renewedFile } from "../../gate/upstream/renewed-file.ts";
import { ServerProcess, serverEnvironment } from "../../gate/upstream/server-process.ts";
import type { OpenUpstream } from "../../gate/upstream/upstream.ts";
import { note } from "../output.ts";

export interface ServerFlags {
  upstream?: string;
  upstreamHeaders?: string;
}

/** No message quotes a line, since it holds a secret. */
function parseHeaders(text: string, file: string): Record<string, string> {
  const lines = text.split(/\r?\n/).flatMap((line, index) => {
    if (line.trim() === "") return [];
    const [, name, value] = /^([\w-]+):\s*([ -~]+?)\s*$/.exec(line) ?? [];
    if (name === undefined || value === undefined) throw badInput(`${file} line ${index + 1}: write "Name: value".`);
    return [[name.toLowerCase(), value] as const];
  });
  return Object.fromEntries(lines);
}

async function remoteServer(url: string, headersFile: string | undefined): Promise<OpenUpstream> {
  baseUrl(url, "upstream");
  const [{ Agent }, { HttpUpstream }, { ParamHeaders }] = await Promise.all([
    import("undici"),
    import("../../gate/upstream/http-upstream.ts"),
    import("../../gate/protocol/mcp-headers.ts"),
  ]);
  const token = process.env.RESIDUALAUTH_UPSTREAM_TOKEN?.trim();
  const fromFile =
    headersFile === undefined ? undefined : renewedFile(headersFile, (text) => parseHeaders(text, headersFile), note);
  const remote = {
    url,
    credentials: () => ({ ...(token && { authorization: `Bearer ${token}` }), ...fromFile?.() }),
    params: new ParamHeaders(),
    // A tool may take any time. The client's patience, and the call's authority, bound it. A call cannot be sent
    // twice, so an idle socket is dropped well before the five seconds after which many servers close theirs.
    dispatcher: new Agent({ headersTimeout: 0, bodyTimeout: 0, keepAliveTimeout: 2_000, keepAliveMaxTimeout: 2_000 }),
  };
  return (events) => new HttpUpstream(remote, events);
}

export async function serverOf(flags: ServerFlags, command: readonly string[]): Promise<OpenUpstream> {
  if ((flags.upstream === undefined) === (command.length === 0)) {
    throw badInput("Name one server: its command after --, or its URL with --upstream.", "upstream");
  }
  const open: OpenUpstream =
    flags.upstream === undefined
      ? (events) => new ServerProcess(command, serverEnvironment(process.env), events)
      : await remoteServer(flags.upstream, flags.upstreamHeaders);
  return (events) => new Bridge(open, events);
}
