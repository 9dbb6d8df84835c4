/**
 * A map from names that may hold tens of millions. One `Map` ends at 16 million entries, and at a million it stops the
 * thread for a tenth of a second whenever it grows. So a large one is split into shards.
 */
const entriesPerShard = 1 << 15;
const shardCount = 64;

export class LargeMap<V> {
  private shards: Map<string, V>[] = [new Map()];

  get(name: string): V | undefined {
    return this.shardOf(name).get(name);
  }

  set(name: string, value: V): void {
    if (this.shardOf(name).set(name, value).size > entriesPerShard && this.shards.length === 1) this.split();
  }

  delete(name: string): void {
    this.shardOf(name).delete(name);
  }

  private split(): void {
    const [whole = []] = this.shards;
    this.shards = Array.from({ length: shardCount }, () => new Map());
    for (const [name, value] of whole) this.set(name, value);
  }

  /** Names in sequence and random ones both differ at their ends. An uneven spread costs only speed. */
  private shardOf(name: string): Map<string, V> {
    const { shards } = this;
    if (shards.length === 1) return shards[0] as Map<string, V>;
    let hash = 0;
    for (let place = Math.max(0, name.length - 6); place < name.length; place++)
      hash = hash * 11 + name.charCodeAt(place);
    return shards[hash % shardCount] as Map<string, V>;
  }
}
