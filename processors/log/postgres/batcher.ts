interface Queued<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Sends one group at a time. What comes meanwhile forms the next group, so a lone request waits for nothing, and
 * none is ever answered by a query that began before it did.
 */
export class Batcher<Item, Result> {
  private readonly send: (items: Item[]) => Promise<Result[]>;
  private readonly share: (item: Item) => number;
  private readonly queue: Queued<Item, Result>[] = [];
  private draining: Promise<void> | null = null;

  /** `share` is how much of a group an item fills, from 0 to 1. */
  constructor(send: (items: Item[]) => Promise<Result[]>, share: (item: Item) => number) {
    this.send = send;
    this.share = share;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.queue.push({ item, resolve, reject });
      this.draining ??= Promise.resolve().then(() => this.drain());
    });
  }

  async idle(): Promise<void> {
    await this.draining;
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0) {
      let filled = 0;
      const full = this.queue.findIndex(({ item }) => {
        filled += this.share(item);
        return filled > 1;
      });
      const group = this.queue.splice(0, full < 0 ? this.queue.length : Math.max(1, full));
      try {
        const results = await this.send(group.map(({ item }) => item));
        for (const [index, { resolve }] of group.entries()) resolve(results[index] as Result);
      } catch (error) {
        for (const { reject } of group) reject(error);
      }
    }
    this.draining = null;
  }
}
