/** A Merkle tree over salted edges. The salt keeps a sibling's hash from confirming a guess at its edge. */
import { digest } from "../digest.ts";

export interface SaltedEdge {
  from: string;
  to: string;
  salt: string;
}

const leaf = ({ from, to, salt }: SaltedEdge): string => digest(`leaf${JSON.stringify([salt, from, to])}`);
const node = (left: string, right: string): string => digest(`node${left}${right}`);

/** From the leaves up to the root. A last node with no partner goes up as it is. */
export function levelsOver(edges: readonly SaltedEdge[]): string[][] {
  const levels = [edges.length === 0 ? [digest("empty")] : edges.map(leaf)];
  for (let below = levels[0] as string[]; below.length > 1; below = levels.at(-1) as string[]) {
    levels.push(
      below.flatMap((hash, place) => {
        if (place % 2 === 1) return [];
        const right = below[place + 1];
        return right === undefined ? hash : node(hash, right);
      }),
    );
  }
  return levels;
}

export const rootOf = (levels: string[][]): string => levels.at(-1)?.[0] as string;

/** Each is `l` or `r`, for the side that it stands on, and a hash. */
export function siblingsOf(levels: string[][], index: number): string[] {
  return levels.flatMap((hashes, height) => {
    const place = index >> height;
    const sibling = hashes[place ^ 1];
    return sibling === undefined ? [] : (place % 2 === 1 ? "l" : "r") + sibling;
  });
}

export function rootFrom(edge: SaltedEdge, siblings: readonly string[]): string {
  return siblings.reduce(
    (hash, sibling) => (sibling.startsWith("l") ? node(sibling.slice(1), hash) : node(hash, sibling.slice(1))),
    leaf(edge),
  );
}
