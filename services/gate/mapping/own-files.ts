import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve, sep } from "node:path";
import { foldPath, isWithin, type ResolvedPath } from "./paths.ts";

/** What follows a log's name in the names of the files beside it, and of their drafts. */
const besideLog =
  /-(?:admin-token|keys\.json|snapshots|index(?:-calls)?(?:-wal|-shm)?|wal|shm|journal)(?:\.[0-9a-f]+)?$/i;

function identityOf(path: string): string | undefined {
  const stats = statSync(path, { throwIfNoEntry: false, bigint: true });
  return stats?.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

/** Where a name lies, and where it leads if it is a link. */
function placesOf(path: string): string[] {
  const folder = dirname(resolve(path));
  const named = join(existsSync(folder) ? realpathSync.native(folder) : folder, basename(path));
  return existsSync(named) ? [named, realpathSync.native(named)] : [named];
}

/** A service keeps its secrets beside its log, which gives the log away to a gate that only knows the service's URL. */
function belongsToSomeLog(path: string): boolean {
  const log = path.replace(besideLog, "");
  return existsSync(log) && (existsSync(`${log}-keys.json`) || existsSync(`${log}-admin-token`));
}

/** The files that the gate's authority rests on. Whoever could read or write one would need no grant. */
export class OwnFiles {
  private readonly places: string[];
  private readonly identities: Set<string | undefined>;

  /** A folder stands for all that is in it, and a log for the files beside it. */
  constructor(paths: readonly string[]) {
    // A process's environment holds its token.
    this.places = [...paths.flatMap(placesOf), ...(process.platform === "linux" ? ["/proc"] : [])].map(foldPath);
    const files = paths.flatMap((path) => [path, `${path}-keys.json`, `${path}-admin-token`]);
    this.identities = new Set(files.map(identityOf).filter((identity) => identity !== undefined));
  }

  includes({ absolute, folded }: ResolvedPath): boolean {
    if (folded.split(sep).includes(".residualauth") || this.identities.has(identityOf(absolute))) return true;
    for (let path = absolute; path !== dirname(path); path = dirname(path)) {
      if (belongsToSomeLog(path) || this.places.includes(foldPath(path).replace(besideLog, ""))) return true;
    }
    return false;
  }

  liesBelow({ absolute, folded }: ResolvedPath): boolean {
    return this.places.some((place) => isWithin(folded, place)) || existsSync(join(absolute, ".residualauth"));
  }
}
