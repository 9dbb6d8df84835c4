/** The `paths` part of a map: which arguments are paths on this machine, and what a call's paths stand for. */
import { realpathSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { didYouMean } from "../../schemas/did-you-mean.ts";
import { badInput, quote } from "../../schemas/errors.ts";
import { readArgument, valuesAt } from "./arguments.ts";
import type { OwnFiles } from "./own-files.ts";
import { isWithin, type ResolvedPath, resolvePath } from "./paths.ts";
import type { RawJson } from "./raw-json.ts";
import { numberText, Refusal } from "./spelling.ts";

/** The machine that the gate and its server share. */
export interface Host {
  /** The map's folder, from which a relative root is taken. */
  folder: string;
  ownFiles: OwnFiles;
  /** The server's environment. */
  env: NodeJS.ProcessEnv;
}

export interface PathArgument extends ResolvedPath {
  name: string;
  value: RawJson;
  /** The call may move or copy a folder from here or to here, so it acts on all that lies below. */
  withContents: boolean;
}

function realFolder(path: string): string | null {
  try {
    return statSync(path).isDirectory() ? realpathSync.native(path) : null;
  } catch {
    return null;
  }
}

/** A folder in one argument and a place beside it in another. A repository and a file in it are no such pair. */
function mayMoveFolder(a: PathArgument, b: PathArgument): boolean {
  const areApart = a.name !== b.name && !isWithin(a.absolute, b.absolute) && !isWithin(b.absolute, a.absolute);
  return areApart && (a.kind === "folder" || b.kind === "folder");
}

export class PathArguments {
  readonly names: ReadonlySet<string>;
  private readonly root: string;
  private readonly host: Host;

  constructor(paths: { root: string; arguments: string[] }, host: Host) {
    const root = realFolder(resolve(host.folder, paths.root));
    if (root === null)
      throw badInput(`"paths.root" is ${quote(paths.root)}, and there is no such folder.`, "paths.root");
    this.root = root;
    this.names = new Set(paths.arguments);
    this.host = host;
  }

  /**
   * Refuses an entry that can match nothing, or that seems meant for a placeholder which it misses. Gives the other
   * entries that no resource uses: they still keep a call inside the root.
   */
  unusedBy(placeholders: readonly string[]): string[] {
    const unused = [...this.names].filter((name) => !placeholders.includes(name));
    const unlisted = placeholders.filter((name) => !this.names.has(name));
    for (const name of unused) {
      const refuse = (why: string): Error =>
        badInput(`"paths.arguments" has ${quote(name)}, ${why}`, "paths.arguments");
      if (/(?:^|\.)(?:\.|$)|[[\]{}*/]|^\s|\s$/.test(name)) {
        throw refuse(`which names no argument. Write "name", or "list.name" for each item of a list.`);
      }
      const related = unlisted.find((other) => other.startsWith(`${name}.`) || other.endsWith(`.${name}`));
      const hint = related === undefined ? didYouMean(name, unlisted) : ` Did you mean ${quote(related)}?`;
      if (hint !== "" || (unlisted.length > 0 && unused.length === this.names.size)) {
        throw refuse(`which no rule's resource uses.${hint}`);
      }
    }
    return unused;
  }

  resolve(args: RawJson | undefined): PathArgument[] {
    const paths = [...this.names].flatMap((name) =>
      valuesAt(args, name, true).map((value) => readArgument(name, value, () => this.resolveOne(name, value))),
    );
    for (const path of paths) {
      path.withContents = path.kind !== "file" && paths.some((other) => mayMoveFolder(path, other));
      if (path.withContents && this.host.ownFiles.liesBelow(path)) {
        throw badInput(`"${path.name}" is a folder that holds the gate's own files, which no grant covers.`, path.name);
      }
    }
    return paths;
  }

  private resolveOne(name: string, value: RawJson): PathArgument {
    const path = resolvePath(this.root, value.text ?? numberText(value.source), this.host.env);
    if (this.host.ownFiles.includes(path)) throw new Refusal("is one of the gate's own files, which no grant covers");
    return { ...path, name, value, withContents: false };
  }
}
