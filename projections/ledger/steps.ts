/** Long work that pauses now and then, so that a service can answer checks in between. */
export type Steps<T> = Generator<void, T, void>;

/** True for one item in 512: about a millisecond of work. */
export const isPause = (item: number): boolean => (item & 511) === 511;

/** Does the work at once. */
export function finish<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

export function* mapInSteps<A, B>(items: readonly A[], convert: (item: A) => B, perStep = 512): Steps<B[]> {
  const converted: B[] = [];
  for (const item of items) if (converted.push(convert(item)) % perStep === 0) yield;
  return converted;
}
