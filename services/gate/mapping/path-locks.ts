import { Notifier } from "../../../processors/concurrency.ts";
import { isWithin, type ResolvedPath } from "./paths.ts";

function overlap(a: ResolvedPath, b: ResolvedPath): boolean {
  if (a.kind === "file" && b.kind === "file") return false;
  return isWithin(a.folded, b.folded) || isWithin(b.folded, a.folded);
}

/**
 * The paths of the calls under way. One call can change what another's path means, by moving a folder that holds a
 * link into its way, so a call is not resolved and checked while another has a path above or below one of its own.
 */
export class PathLocks {
  readonly released = new Notifier();
  private readonly held = new Set<readonly ResolvedPath[]>();

  conflicts(paths: readonly ResolvedPath[]): boolean {
    return paths.length > 0 && [...this.held].some((other) => other.some((a) => paths.some((b) => overlap(a, b))));
  }

  lock(paths: readonly ResolvedPath[]): () => void {
    this.held.add(paths);
    return () => {
      this.held.delete(paths);
      this.released.notify();
    };
  }
}
