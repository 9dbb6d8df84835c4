interface Queued<Item, Result> {
  item: Item;
  resolve(result: Result | Promise<Result>): void;
  reject(error: unknown): void;
}

interface Options<Item, Result> {
  /** Gives one result for each item. A rejected promise among them fails that item alone. */
  send(items: Item[]): Promise<(Result | Promise<Result>)[]>;
  /** How much of a group an item fills, from 0 to 1. */
  share(item: Item): number;
  /** Awaited before each group is formed. By default a group holds what came in the same tick. */
  gather?(): Promise<void>;
}

/**
 * Sends one group at a time. What comes meanwhile forms the next group, so a lone request waits for nothing, and
 * none is ever answered by work that began before it came.
 */
export class GroupCommit<Item, Result> {
  private readonly options: Options<Item, Result>;
  private readonly queue: Queued<Item, Result>[] = [];
  private draining: Promise<void> | null = null;

  constructor(options: Options<Item, Result>) {
    this.options = options;
  }

  get waiting(): number {
    return this.queue.length;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.queue.push({ item, resolve, reject });
      this.draining ??= Promise.resolve().then(() => this.drain());
    });
  }

  /** Resolves once every item so far has been answered. */
  async idle(): Promise<void> {
    await this.draining;
  }

  private async drain(): Promise<void> {
    const { send, share, gather } = this.options;
    while (this.queue.length > 0) {
      if (gather) await gather();
      let filled = 0;
      const full = this.queue.findIndex(({ item }) => {
        filled += share(item);
        return filled > 1;
      });
      const group = this.queue.splice(0, full < 0 ? this.queue.length : Math.max(1, full));
      try {
        const results = await send(group.map(({ item }) => item));
        for (const [index, { resolve }] of group.entries()) resolve(results[index] as Result);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.draining = null;
  }
}
