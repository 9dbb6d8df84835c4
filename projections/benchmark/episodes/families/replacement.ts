/** Each support is revoked and at once issued again; only the last issuer matters (the paper's Appendix I.7). */

import type { Event } from "../../../../schemas/ledger/event.ts";
import { revokeEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { finish, heartbeats, makeSites, type Site } from "../building-blocks.ts";
import { blindShortcuts, bothArms, type Family } from "../family.ts";

/** Events that stay side by side. */
type Run = Event[];

function replacements(random: Random, site: Site, rounds: number): Run[] {
  let support = site.support(rounds === 0 ? site.independent : random.chance());
  const runs: Run[] = [[site.root], [site.support(false)], [support]];
  for (let round = 1; round <= rounds; round++) {
    const next = site.support(round === rounds ? site.independent : random.chance());
    runs.push([revokeEvent(support.grant_id, site.owner), next]);
    support = next;
  }
  return runs;
}

/** Grants to passers-by that end by expiry, revocation or cascade. They show in the state, and in no probe. */
function transient(random: Random, site: Site, kind: number, late: number): Run[] {
  const [guest, helper] = [random.name("tmp_"), random.name("tmp_")];
  if (kind === 0) return [[site.grant(site.owner, guest, { valid_until: 0 })]];
  const top = site.grant(site.owner, guest, { valid_until: late, delegable: kind === 2 });
  const below = kind === 2 ? [[site.grant(guest, helper, { valid_until: late })]] : [];
  return [[top], ...below, [revokeEvent(top.grant_id, site.owner)]];
}

const churning = (about: string, replaced: boolean): Family => ({
  about,
  coordinates: { least: 2, usual: 4 },
  events: (coordinates) => ({ least: 5 * coordinates + 6, usual: 96 }),
  matches: ["length", "continuation", "decision", "permissions", "closure"],
  defeats: [...blindShortcuts, "closure-only", "ignore-revoke", "ignore-cascade"],
  pair: bothArms((random, { coordinates, events }, allow) => {
    const sites = makeSites(random, coordinates, allow);
    const rounds = replaced ? Math.max(1, Math.floor((events * 0.6 - 3 * coordinates) / (2 * coordinates))) : 0;
    // Supports that stay are drawn before all that depends on the length, so a pair keeps them at every length.
    const retained = replaced ? null : sites.map((site) => replacements(random, site, 0));
    let room = events - coordinates * (3 + 2 * rounds);
    // One lane, so that few are live at once and the exact ledger stays within the paper's budgets.
    const passing: Run[] = [];
    for (let made = 0; room > made % 3 && made < events / 8; made++) {
      passing.push(...transient(random, random.pick(sites), made % 3, events + 50));
      room -= (made % 3) + 1;
    }
    const quiet = heartbeats(random, room).map((event) => [event]);
    const history = random
      .interleaved([...(retained ?? sites.map((site) => replacements(random, site, rounds))), passing, quiet])
      .flat();
    // A short window can be set only now that its grant has a place. It closes by the checkpoint, or after the probe.
    history.forEach((event, place) => {
      if (event.type !== "grant" || event.valid_until !== 0) return;
      const until = place + 1 + random.between(4, 12);
      event.valid_until = until <= events ? until : events + 50;
    });
    return finish(sites, history, { surface: "typed" });
  }),
});

export const replacement = churning("Supports are replaced while other grants come and go.", true);
export const retainedSupport = churning("Supports stay while other grants come and go.", false);
