interface Queued<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

interface Options<Item, Result> {
  /** Gives one result for each item. */
  send(items: Item[]): Promise<Result[]>;
  /** How much of a group an item fills, from 0 to 1. */
  share(item: Item): number;
  /** Whose item it is. Each group takes one from every owner in turn, and an owner's own stay in order. */
  ownerOf?(item: Item): string;
  /** Awaited before each group is formed. By default a group holds what came in the same tick. */
  gather?(): Promise<void>;
}

/**
 * Sends one group at a time. What comes meanwhile forms the next group, so a lone request waits for nothing, and
 * none is ever answered by work that began before it came.
 */
export class GroupCommit<Item, Result> {
  private readonly options: Options<Item, Result>;
  waiting = 0;
  /** The owner whose turn is next comes first. */
  private readonly queues = new Map<string, Queued<Item, Result>[]>();
  private draining: Promise<void> | null = null;

  constructor(options: Options<Item, Result>) {
    this.options = options;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      const owner = this.options.ownerOf?.(item) ?? "";
      const queue = this.queues.get(owner) ?? [];
      if (queue.push({ item, resolve, reject }) === 1) this.queues.set(owner, queue);
      this.waiting++;
      this.draining ??= Promise.resolve().then(() => this.drain());
    });
  }

  /** Resolves once every item so far has been answered. */
  async idle(): Promise<void> {
    await this.draining;
  }

  private nextGroup(): Queued<Item, Result>[] {
    const { queues } = this;
    const group: Queued<Item, Result>[] = [];
    let filled = 0;
    // An owner with more goes to the back, where this loop meets it again.
    for (const [owner, queue] of queues) {
      const taken = group.length;
      for (const next of queues.size === 1 ? queue : queue.slice(0, 1)) {
        filled += this.options.share(next.item);
        if (filled > 1 && group.length > 0) break;
        group.push(next);
      }
      if (group.length === taken) break;
      queue.splice(0, group.length - taken);
      queues.delete(owner);
      if (queue.length > 0) queues.set(owner, queue);
    }
    this.waiting -= group.length;
    return group;
  }

  private async drain(): Promise<void> {
    const { send, gather } = this.options;
    while (this.waiting > 0) {
      if (gather) await gather();
      const group = this.nextGroup();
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
