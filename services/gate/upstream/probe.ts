/** Asks a server what it offers, on a connection of the gate's own. */
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { RawJson } from "../mapping/raw-json.ts";
import { ownId, readMessage, request } from "../protocol/json-rpc.ts";
import { metaKeys, ownMeta } from "../protocol/mcp.ts";
import type { OpenUpstream } from "./upstream.ts";

/** A server that `npx` or `uvx` starts may first have to be downloaded. */
const patienceMs = 120_000;
const maxPages = 1_000;

export interface ServerOffer {
  name: string | undefined;
  capabilities: string[];
  tools: RawJson[];
}

/** `open` must bridge, so that a server of any revision answers. */
export async function probe(open: OpenUpstream): Promise<ServerOffer> {
  let waiting: { key: string; resolve(answer: RawJson): void; reject(error: Error): void } | undefined;
  let end: string | undefined;
  const fail = (cause: string): void => waiting?.reject(new ResidualAuthError("UNAVAILABLE", cause));
  const server = open({
    message({ bytes }) {
      try {
        const { json, id, method } = readMessage(bytes);
        if (method === undefined && id?.key === waiting?.key) waiting?.resolve(json);
      } catch {
        // Some servers print a greeting that is no message.
      }
    },
    failed: (_id, { cause, detail = cause }) => fail(detail),
    ended({ cause, detail = cause }) {
      end = detail;
      fail(detail);
    },
  });
  const ask = async (method: string, params: object): Promise<RawJson> => {
    const answer = await new Promise<RawJson>((resolve, reject) => {
      const id = ownId();
      waiting = { key: id.key, resolve, reject };
      if (end !== undefined) fail(end);
      server.send(request(id, method, { ...params, _meta: ownMeta() }));
    });
    const result = answer.member("result");
    if (result) return result;
    throw new ResidualAuthError("UNAVAILABLE", `The server refused ${method}: ${answer.at("error", "message")?.text}`);
  };
  const timer = setTimeout(fail, patienceMs, `The server did not list its tools in ${patienceMs / 1000} s.`);
  try {
    const found = await ask("server/discover", {});
    const capabilities = found.member("capabilities")?.children.map(({ key }) => key) ?? [];
    const tools: RawJson[] = [];
    let cursor: string | undefined;
    for (let pages = 0; capabilities.includes("tools") && pages < maxPages && (pages === 0 || cursor); pages++) {
      const page = await ask("tools/list", { cursor });
      tools.push(...(page.member("tools")?.children.map(({ value }) => value) ?? []));
      cursor = page.member("nextCursor")?.text;
    }
    return { name: found.at("_meta", metaKeys.serverInfo, "name")?.text, capabilities, tools };
  } finally {
    clearTimeout(timer);
    await server.close();
  }
}
