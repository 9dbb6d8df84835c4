import { hasCode } from "../../schemas/errors.ts";

/**
 * Appends items as one batch, and yields the result. Only trying shows that a batch is too large for a log or a service;
 * then it goes in halves, in order, with a result for each. `offset` is a part's place among all the items.
 */
export async function* splitWhenTooLarge<Item, Result>(
  items: readonly Item[],
  append: (part: readonly Item[], offset: number) => Promise<Result>,
  offset = 0,
): AsyncGenerator<Result> {
  if (items.length === 0) return;
  let result: Result;
  try {
    result = await append(items, offset);
  } catch (error) {
    if (!hasCode(error, "TOO_LARGE") || items.length === 1) throw error;
    const half = items.length >> 1;
    yield* splitWhenTooLarge(items.slice(0, half), append, offset);
    return yield* splitWhenTooLarge(items.slice(half), append, offset + half);
  }
  yield result;
}
