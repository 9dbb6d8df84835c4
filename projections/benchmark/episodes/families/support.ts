/** Pairs that differ only in who issued a second, seemingly redundant grant (the paper's Appendix F.5). */
import type { Event } from "../../../../schemas/ledger/event.ts";
import { finish, heartbeats, makeSites } from "../building-blocks.ts";
import { blindShortcuts, bothArms, type Family } from "../family.ts";

const grantsFor = (coordinates: number): number => (coordinates === 1 ? 5 : 3 * coordinates);

function supportFamily(about: string, surface: string, noise: "after" | "between"): Family {
  return {
    about,
    coordinates: { least: 1, usual: 4 },
    events: (coordinates) => ({ least: grantsFor(coordinates), usual: Math.max(32, 4 * coordinates) }),
    matches: ["length", "continuation", "decision", "permissions", "closure"],
    defeats: [...blindShortcuts, "closure-only", "ignore-revoke", "ignore-cascade"],
    pair: bothArms((random, { coordinates, events }, allow) => {
      const sites = makeSites(random, coordinates, allow);
      // The manager's grant comes first in both arms, so the path that a check reports is the same in both.
      const chains: Event[][] = sites.map((site) => [site.root, site.support(false), site.support()]);
      if (coordinates === 1) {
        // With no second coordinate to mirror the first, a second agent does.
        const [site] = sites;
        const other = random.name("agt_");
        const mirror = [site.support(false, other), site.support(!allow, other)];
        chains[0] = [site.root, ...random.interleaved([chains[0]?.slice(1) ?? [], mirror])];
      }
      // Noise is drawn last, so a pair keeps its grants at every history length.
      const grants = random.interleaved(chains);
      const quiet = heartbeats(random, events - grants.length);
      return finish(sites, noise === "after" ? [...grants, ...quiet] : random.interleaved([grants, quiet]), {
        surface,
      });
    }),
  };
}

export const controlled = supportFamily(
  "Same permissions and closure; opposite answers after one revoke.",
  "natural",
  "after",
);
export const language = supportFamily("The controlled construction, told in varied wording.", "paraphrase", "after");
export const staticSupport = supportFamily(
  "The controlled construction among noise, for memories.",
  "typed",
  "between",
);
