/** The continuations that read single bits out of graphs with one closure (Theorem 1 and Appendix E.3). */
import { type Operation, playWord, type Rules } from "./machine.ts";

export interface Tried {
  probes: number;
  passed: number;
}

const range = (from: number, below: number): number[] =>
  Array.from({ length: Math.max(0, below - from) }, (_, index) => from + index);
const subsets = <T>(items: T[]): T[][] =>
  range(0, 2 ** items.length).map((mask) => items.filter((_, bit) => (mask >> bit) & 1));
const grant = (from: number, to: number): Operation => ({ op: "grant", from, to, right: 1 });

/** Over a chain with shortcuts: revoke every way into the target but these, then use it. All but the use must be valid. */
function passes(
  rules: Rules,
  principals: number,
  shortcuts: Operation[],
  target: number,
  spared: number[],
  wanted: boolean,
): boolean {
  const chain = range(0, principals).map((from) => grant(from, from + 1));
  const revokes = range(0, target).flatMap((from): Operation[] =>
    spared.includes(from) ? [] : [{ op: "revoke", from, to: target, right: 1 }],
  );
  const { valid } = playWord(rules, [...chain, ...shortcuts, ...revokes, { op: "use", to: target, right: 1 }]);
  return valid.at(-1) === wanted && valid.at(-2) === true;
}

const tally = (results: boolean[]): Tried => ({ probes: results.length, passed: results.filter(Boolean).length });

/** Every shortcut's probe on every set of shortcuts, for 2 to 5 principals. */
export function isolationProbes(
  under: Rules[] = [
    { regime: "persistent", strict: false },
    { regime: "cascading", strict: false },
  ],
): Tried {
  return tally(
    under.flatMap((rules) =>
      range(2, 6).flatMap((principals) => {
        const all = range(2, principals + 1).flatMap((to) => range(0, to - 1).map((from) => ({ from, to })));
        return subsets(all).flatMap((present) => {
          const shortcuts = present.map(({ from, to }) => grant(from, to));
          return all.map((asked) =>
            passes(rules, principals, shortcuts, asked.to, [asked.from], present.includes(asked)),
          );
        });
      }),
    ),
  );
}

/** Under a cap of 2 to 4 parents: every group of candidates, on every choice of optional parents, for targets 2 to 7. */
export function groupProbes(): Tried {
  return tally(
    range(2, 5).flatMap((parents) =>
      range(2, 8).flatMap((target) => {
        const groups = subsets(range(0, target - 1));
        return groups
          .filter((chosen) => chosen.length < parents)
          .flatMap((chosen) => {
            const shortcuts = chosen.map((from) => grant(from, target));
            const meets = (group: number[]): boolean => group.some((from) => chosen.includes(from));
            return groups.map((group) =>
              passes({ regime: "bounded", strict: false, parents }, target, shortcuts, target, group, meets(group)),
            );
          });
      }),
    ),
  );
}
