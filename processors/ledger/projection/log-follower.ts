/** What a follower keeps up. */
export interface Followed {
  /** Waits until the log has more, and takes it in. It returns early when the signal fires. */
  advance(signal: AbortSignal): Promise<void>;
  /** The first subscriber came, or the last one left. */
  onActive(active: boolean): void;
  onFailure(): void;
}

export interface Following {
  /** Throws once following the log has failed. */
  check(): void;
  stop(): void;
}

interface Loop {
  stop: AbortController;
  failure: unknown;
}

/** Keeps one stream up with other writers for as long as anyone subscribes to it. All subscribers share one loop. */
export class LogFollower {
  subscribers = 0;
  private readonly followed: Followed;
  private loop: Loop | null = null;

  constructor(followed: Followed) {
    this.followed = followed;
  }

  follow(): Following {
    this.subscribers++;
    this.followed.onActive(true);
    if (this.loop === null || this.loop.failure !== null) {
      this.loop = { stop: new AbortController(), failure: null };
      void this.run(this.loop);
    }
    const { loop } = this;
    return {
      check: () => {
        if (loop.failure !== null) throw loop.failure;
      },
      stop: () => this.leave(),
    };
  }

  private leave(): void {
    this.subscribers--;
    if (this.subscribers > 0) return;
    this.loop?.stop.abort();
    this.loop = null;
    this.followed.onActive(false);
  }

  private async run(loop: Loop): Promise<void> {
    try {
      while (!loop.stop.signal.aborted) await this.followed.advance(loop.stop.signal);
    } catch (error) {
      loop.failure = error;
      this.followed.onFailure();
    }
  }
}
