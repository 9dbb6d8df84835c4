type Numbers = Int32Array | Float64Array;

/** A growing list of numbers, outside the garbage collector's sight. */
export class Column<T extends Numbers> {
  values: T;
  length: number;

  /** Takes over `values`, which may be empty. */
  constructor(values: T) {
    this.values = values;
    this.length = values.length;
  }

  get(index: number): number {
    return this.values[index] as number;
  }

  push(value: number): void {
    if (this.length === this.values.length) {
      const grown = new (this.values.constructor as new (length: number) => T)(8 + Math.floor(this.length * 1.5));
      grown.set(this.values);
      this.values = grown;
    }
    this.values[this.length++] = value;
  }

  dropFirst(count: number): void {
    this.values.copyWithin(0, count, this.length);
    this.length -= count;
  }

  used(): T {
    return this.values.subarray(0, this.length) as T;
  }
}

/** How many of the first `length` positions pass a test that holds up to some point and never after. */
export function countWhile(length: number, passes: (position: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
