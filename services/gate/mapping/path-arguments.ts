/** The `paths` part of a map: which arguments are paths on this machine, and what a call's paths stand for. */
import { realpathSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { didYouMean } from "../../../schemas/did-you-mean.ts";
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { readArgument } from "./arguments.ts";
import type { OwnFiles } from "./own-files.ts";
import { crossesLink, isWithin, pathAsWritten, type ResolvedPath, resolvePath } from "./paths.ts";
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

/** The values that one call gives a path argument. */
type ValuesOf = (name: string) => RawJson[];

/** Even a gate that only observes refuses this. */
export class OwnFileError extends ResidualAuthError {
  constructor(name: string, what: string) {
    super("BAD_INPUT", `"${name}" ${what} the gate's own files, which no grant covers.`, { field: name });
  }
}

export interface PathSettings {
  root: string;
  arguments: string[];
  /** Those on which the tool acts with all that lies below. Only a map of version 2 has the list. */
  folders?: string[];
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
  private readonly writtenRoot: string;
  private readonly folders: readonly string[] | undefined;
  private readonly host: Host;

  constructor(paths: PathSettings, host: Host) {
    this.writtenRoot = resolve(host.folder, paths.root);
    const root = realFolder(this.writtenRoot);
    const field = paths.folders ? "root" : "paths.root";
    if (root === null) throw badInput(`"${field}" is ${quote(paths.root)}, and there is no such folder.`, field);
    this.root = root;
    this.names = new Set(paths.arguments);
    this.folders = paths.folders;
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

  resolve(valuesOf: ValuesOf): PathArgument[] {
    const { env, ownFiles } = this.host;
    const paths = this.read(valuesOf, (given) => resolvePath(this.root, given, env));
    for (const path of paths) {
      if (ownFiles.includes(path)) throw new OwnFileError(path.name, `is ${quote(path.value.text)}, one of`);
      path.withContents = path.kind !== "file" && paths.some((other) => mayMoveFolder(path, other));
      if ((path.withContents || this.folders?.includes(path.name)) && ownFiles.liesBelow(path)) {
        throw new OwnFileError(path.name, "is a folder that holds");
      }
    }
    return paths;
  }

  /** With no look at the disk. */
  asWritten(valuesOf: ValuesOf): PathArgument[] {
    const { root, writtenRoot } = this;
    const belowRoot = (given: string): string =>
      isWithin(writtenRoot, given) && !isWithin(root, given) ? root + given.slice(writtenRoot.length) : given;
    return this.read(valuesOf, (given) => pathAsWritten(root, belowRoot(given), this.host.env));
  }

  crossesLink({ absolute }: ResolvedPath): boolean {
    return crossesLink(this.root, absolute);
  }

  private read(valuesOf: ValuesOf, place: (given: string) => ResolvedPath): PathArgument[] {
    return [...this.names].flatMap((name) =>
      valuesOf(name).map((value) => {
        const text = (): string => (value.kind === "number" ? numberText(value.source) : (value.text ?? notText()));
        return { ...readArgument(name, value, () => place(text())), name, value, withContents: false };
      }),
    );
  }
}

function notText(): never {
  throw new Refusal("is not a path");
}
