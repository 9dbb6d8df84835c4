import { statSync } from "node:fs";
import { resolve } from "node:path";
import { badInput, quote } from "../../../schemas/errors.ts";
import { amendCommand, draftMap } from "../../gate/mapping/draft.ts";
import { folderNamedIn } from "../../gate/mapping/named-folder.ts";
import { probe } from "../../gate/upstream/probe.ts";
import type { Exit, Globals } from "../context.ts";
import { note, print } from "../output.ts";
import { type ServerFlags, serverOf } from "./gate-server.ts";

/** `mcp-git` and `git-mcp-server` are both `git`. */
function shortName(serverName = ""): string {
  const words = serverName.toLowerCase().split(/[^a-z\d]+/);
  return words.filter((word) => !["", "mcp", "server", "servers", "secure"].includes(word)).join("-") || "tools";
}

export async function map(
  flags: Globals & ServerFlags & { name?: string; root?: string; stream?: string },
  command: string[],
): Exit {
  if (flags.name !== undefined && !/^[\w:-]+(?:[./][\w:-]+)*$/.test(flags.name)) {
    throw badInput(`--name ${quote(flags.name)} cannot begin a resource. Use letters, digits and "/".`, "name");
  }
  const root = flags.root === undefined ? folderNamedIn(command) : resolve(flags.root);
  if (root !== undefined && !statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw badInput(`--root is ${quote(flags.root)}, and there is no such folder.`, "root");
  }
  const offer = await probe(await serverOf(flags, command));
  if (offer.tools.length === 0) throw badInput("The server lists no tools.");
  const name = flags.name ?? shortName(offer.name);
  const { map: draft, unresolved } = draftMap(offer.tools, { name, root, isRemote: flags.upstream !== undefined });
  await print(JSON.stringify(draft, null, flags.json ? undefined : 2));
  note(`Tools drafted: ${offer.tools.length}. Check what each has under "guessed".`);
  if ("root" in draft && flags.root === undefined)
    note(`Paths are read from ${root}, and must stay in it. If the server has another folder, pass that as --root.`);
  if (unresolved.length > 0) {
    const remedy = root === undefined ? "name the server's folder with --root" : `give it the kind "path"`;
    note(
      `Left unresolved, so no grant narrows them: ${unresolved.map(quote).join(", ")}. If one is a path, ${remedy}.`,
    );
  }
  const closed = offer.capabilities.filter((name) => name === "prompts" || name === "resources");
  if (closed.length > 0) note(`The server's ${closed.join(" and ")} stay closed unless you map them.`);
  note("Add the map's actions to your stream with:");
  note(amendCommand(draft.actions, flags.stream ?? "STREAM"));
  return 0;
}
