import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import { type Dependencies, emptySnapshot, Projection } from "../projection/projection.ts";
import { SnapshotSaver } from "../projection/snapshot-saver.ts";
import { CommandHandler } from "./command-handler.ts";

const idleMs = 600_000;
const sweepMs = 60_000;

export interface LoadedStream {
  projection: Projection;
  handler: CommandHandler;
  snapshots: SnapshotSaver;
  /** Counts uses across all streams; the least is the stream unused for longest. */
  used: number;
  idleSweeps: number;
}

/** The streams in memory. One that is idle, or least used once there are too many, is dropped and loaded again on need. */
export class StreamCache {
  readonly loaded = new Map<string, LoadedStream>();
  private readonly loading = new Map<string, Promise<LoadedStream | null>>();
  private readonly dependencies: Dependencies;
  private readonly maxStreams: number;
  private readonly timer: NodeJS.Timeout;
  private uses = 0;
  /** A node that stays up fills its index before anyone needs it. */
  fillsIndexAtOnce = false;

  constructor(dependencies: Dependencies, maxStreams: number) {
    this.dependencies = dependencies;
    this.maxStreams = maxStreams;
    this.timer = setInterval(() => void this.sweep(), sweepMs).unref();
  }

  /** The stream as memory has it, which may be behind the log. */
  async get(stream: string): Promise<LoadedStream> {
    // A load that was under way may have looked before the stream was created, so "absent" is asked again.
    const joined = this.loading.has(stream);
    const loaded = this.cached(stream) ?? (await this.load(stream)) ?? (joined ? await this.load(stream) : null);
    if (loaded) return loaded;
    throw new ResidualAuthError(
      "NOT_FOUND",
      `There is no stream ${quote(stream)} in the log ${this.dependencies.log.name}.`,
      { publicMessage: `There is no stream ${quote(stream)}.` },
    );
  }

  cached(stream: string): LoadedStream | undefined {
    const loaded = this.loaded.get(stream);
    if (loaded) {
      loaded.used = ++this.uses;
      loaded.idleSweeps = 0;
    }
    return loaded;
  }

  private load(stream: string): Promise<LoadedStream | null> {
    let loading = this.loading.get(stream);
    if (!loading) {
      loading = Projection.load(this.dependencies, parseStreamName(stream))
        .then((projection) => projection && this.keep(projection))
        .finally(() => this.loading.delete(stream));
      this.loading.set(stream, loading);
    }
    return loading;
  }

  /** Saves reading back a stream that this process has just made. */
  created(stream: string, policy: Policy): void {
    this.keep(
      new Projection(this.dependencies, stream, emptySnapshot(structuredClone(policy), stream, this.dependencies)),
    );
  }

  private keep(projection: Projection): LoadedStream {
    const already = this.loaded.get(projection.stream);
    if (already) return already;
    if (this.loaded.size >= this.maxStreams) {
      const unused = [...this.loaded.values()].filter((other) => other.projection.follower.subscribers === 0);
      for (const other of unused.sort((a, b) => a.used - b.used).slice(0, Math.ceil(this.maxStreams / 10))) {
        this.loaded.delete(other.projection.stream);
        void other.snapshots.saveIfDue();
      }
    }
    const loaded = {
      projection,
      handler: new CommandHandler(projection, this.dependencies),
      snapshots: new SnapshotSaver(projection, this.dependencies.log),
      used: ++this.uses,
      idleSweeps: 0,
    };
    this.loaded.set(projection.stream, loaded);
    if (this.fillsIndexAtOnce) projection.indexFiller.fill().catch(() => {});
    return loaded;
  }

  async sweep(): Promise<void> {
    for (const [stream, loaded] of this.loaded) {
      await loaded.snapshots.saveIfDue();
      if (loaded.projection.follower.subscribers > 0) continue;
      loaded.idleSweeps++;
      if (loaded.idleSweeps > idleMs / sweepMs) this.loaded.delete(stream);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    for (const { handler, snapshots } of this.loaded.values()) {
      await handler.idle();
      await snapshots.saveIfDue();
    }
    this.loaded.clear();
  }
}
