/** Path arguments: the one spelling that is both checked and passed on, or a refusal that says why there is none. */
import { lstatSync, readdirSync, realpathSync, type Stats, statSync } from "node:fs";
import { isAbsolute, join, parse, relative, resolve, sep } from "node:path";
import { hidesDotSegment } from "../../../schemas/ledger/dot-segments.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { percentDecoded, Refusal } from "./spelling.ts";

export interface ResolvedPath {
  /** With every link followed. */
  absolute: string;
  /** The same for all spellings that some file system takes for one. */
  folded: string;
  /** Relative to the root, with forward slashes. */
  within: string;
  kind: "file" | "folder" | "new";
}

/** A shell sets these for whatever it starts. */
const shellVariables = ["PWD", "OLDPWD", "_"];
const windowsDevice = /^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³]) *(?:\.|$)/i;

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/**
 * Without what some server or file system ignores in a name: percent-encoding, Unicode form, letter case, invisible
 * characters (HFS+), and trailing dots and spaces (Windows, SMB).
 */
export function foldName(name: string): string {
  const lower = percentDecoded(name).normalize("NFKD").toLowerCase().toUpperCase().toLowerCase();
  return lower
    .replace(/\p{Default_Ignorable_Code_Point}/gu, "")
    .normalize("NFKC")
    .replace(/(?<![. ])[. ]+$/, "");
}

export const foldPath = (path: string): string => path.split(sep).map(foldName).join(sep);

function entryAt(path: string): Stats | undefined {
  return lstatSync(path, { throwIfNoEntry: false });
}

/**
 * The entry of a folder that a name stands for, or null when it is new. The file-system server, like macOS, takes a
 * name that is missing for one that is the same in Unicode's composed form, which is also all that the ledger sees.
 */
function entryNamed(folder: string, name: string): string | null {
  const composed = name.normalize("NFC");
  if (name === composed && entryAt(join(folder, name))) return name;
  const folded = foldName(name);
  const alike = readdirSync(folder).filter((entry) => foldName(entry) === folded);
  const equivalent = alike.filter((entry) => entry.normalize("NFC") === composed);
  if (equivalent.length > 1) throw new Refusal("stands for more than one entry, in different Unicode forms");
  if (equivalent[0] !== undefined) return equivalent[0];
  if (alike.length === 0) return null;
  throw new Refusal(
    "differs from an existing name only in letter case, encoding or form. Use that name as it is listed",
  );
}

/** A link to nowhere throws, since writing through it could go anywhere. */
function followLinks(path: string, root: string): string {
  let at = isWithin(root, path) ? root : parse(path).root;
  const names = relative(at, path).split(sep).filter(Boolean);
  for (const [index, name] of names.entries()) {
    const entry = entryNamed(at, name);
    if (entry === null) return join(at, ...names.slice(index));
    at = realpathSync.native(join(at, entry));
  }
  return at;
}

function refuseForeignForms(given: string): void {
  if (given.length > limits.pathChars) throw new Refusal(`is longer than ${count(limits.pathChars)} characters`);
  if (/\p{Cc}/u.test(given) || !given.isWellFormed()) throw new Refusal("holds a control character or broken Unicode");
  if (/^~(?:[/\\]|$)/.test(given)) throw new Refusal("a server would read as a home folder. Give the whole path");
  if (/^(?:file:\/|[a-z][a-z0-9+.-]+:\/\/)/i.test(given)) throw new Refusal("is a URL, not a path");
  if (sep === "/" && /^[a-z]:(?:[/\\]|$)/i.test(given))
    throw new Refusal("has a drive letter, and this is not Windows");
}

/** Servers trim, unquote, convert and expand paths in their own ways. `isSet` tells the server's variables. */
export function otherReading(within: string, isSet: (variable: string) => boolean, onWindows: boolean): string | null {
  const compatible = percentDecoded(within).normalize("NFKC");
  if (/["'\s]$/.test(within)) return "it ends in a quote or a space";
  if (compatible.includes("\\")) return "it holds a backslash";
  if (compatible.split("/").length !== within.split("/").length) return "it holds an encoded or look-alike slash";
  if (/(?:^|\/)[.\s]+(?:\/|$)/.test(compatible) || hidesDotSegment(compatible)) return "it hides a dot segment";
  for (const [, plain, braced, windows] of within.matchAll(/\$(\w+)|\$\{([^}]*)\}|%(\w+)(?=%)/g)) {
    const variable = plain ?? braced ?? (onWindows ? windows : undefined);
    if (variable !== undefined && isSet(variable)) return `it holds the variable ${variable}, which git servers expand`;
  }
  const isSpecial = (name: string): boolean => /[:<>"|?*]|[. ]$/.test(name) || windowsDevice.test(name);
  return onWindows && within.split("/").some(isSpecial)
    ? "Windows takes it for a device, a stream or another name"
    : null;
}

function resolveOrRefuse(path: string, root: string): string {
  try {
    const absolute = followLinks(path, root);
    // A link's target comes as the disk spells it, and must mean the same when it is given back.
    if (absolute === path || followLinks(absolute, root) === absolute) return absolute;
  } catch (error) {
    if (error instanceof Refusal) throw error;
  }
  throw new Refusal("cannot be resolved");
}

function kindOf(absolute: string): ResolvedPath["kind"] {
  const stats = statSync(absolute, { throwIfNoEntry: false });
  if (stats === undefined) return "new";
  return stats.isDirectory() ? "folder" : "file";
}

/** `root` has no link in it, and `env` is the server's. Throws a `Refusal`. */
export function resolvePath(root: string, given: string, env: NodeJS.ProcessEnv): ResolvedPath {
  refuseForeignForms(given);
  const path = placeIn(root, resolveOrRefuse(resolve(root, given), root), env);
  return { ...path, kind: kindOf(path.absolute) };
}

/** The same with no look at the disk, so that nothing said about it can tell what is there. */
export function pathAsWritten(root: string, given: string, env: NodeJS.ProcessEnv): ResolvedPath {
  refuseForeignForms(given);
  return placeIn(root, resolve(root, given), env);
}

/** Whether resolving a path below the root follows a link, before it ends or is refused. */
export function crossesLink(root: string, path: string): boolean {
  let at = root;
  try {
    for (const name of relative(root, path).split(sep).filter(Boolean)) {
      const entry = entryNamed(at, name);
      if (entry === null) return false;
      at = join(at, entry);
      if (entryAt(at)?.isSymbolicLink()) return true;
    }
  } catch {
    // It was refused before any link.
  }
  return false;
}

function placeIn(root: string, absolute: string, env: NodeJS.ProcessEnv): ResolvedPath {
  const fromRoot = relative(root, absolute);
  if (fromRoot === ".." || fromRoot.startsWith(`..${sep}`) || isAbsolute(fromRoot)) {
    throw new Refusal("is outside the gate's root");
  }
  const within = fromRoot.split(sep).join("/");
  const isSet = (variable: string): boolean => Object.hasOwn(env, variable) || shellVariables.includes(variable);
  const reading = otherReading(within, isSet, sep === "\\");
  if (reading !== null) throw new Refusal(`servers would read in different ways: ${reading}`);
  return { absolute, folded: foldPath(absolute), within, kind: "new" };
}
