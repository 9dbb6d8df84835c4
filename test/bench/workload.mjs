// One workload for all: chains four deep, one for each resource, and one chain in five revoked somewhere along it.
import { Random } from "../../dist/projections/benchmark/random.js";

export const sizes = [10_000, 100_000, 1_000_000];

export function chains(grants) {
  const random = new Random("workload", grants);
  return Array.from({ length: grants / 4 }, (_, number) => ({
    number,
    resource: `docs/item-${number}`,
    holders: ["lead", "user", "agent", "tool"].map((kind) => `${kind}-${random.between(0, grants / 40)}`),
    /** The link that is revoked, or 4. */
    cut: number % 5 === 0 ? random.between(0, 3) : 4,
  }));
}

export function* events(all) {
  for (const { number, resource, holders, cut } of all) {
    for (const [link, subject] of holders.entries()) {
      yield {
        type: "grant",
        grant_id: `grant-${number}-${link}`,
        issuer: holders[link - 1] ?? "org",
        subject,
        privilege: "Operate",
        resource,
        delegable: true,
      };
    }
    if (cut < 4) yield { type: "revoke", grant_id: `grant-${number}-${cut}`, by: "org" };
  }
}

/** Through JSON, as requests come, so that no string is one that a store already holds. */
export const asSent = (value) => JSON.parse(JSON.stringify(value));

export function questions(all, count) {
  const random = new Random("questions");
  return Array.from({ length: count }, () => {
    const [chain, link] = [random.pick(all), random.between(0, 3)];
    return {
      query: asSent({ actor: chain.holders[link], action: "edit_doc", resource: chain.resource }),
      chain,
      link,
      allowed: link < chain.cut,
    };
  });
}

export function* batches(items, size) {
  let batch = [];
  for (const item of items) if (batch.push(item) === size) [batch] = [[], yield batch];
  if (batch.length > 0) yield batch;
}
