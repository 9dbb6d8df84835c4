import { expect, test } from "vitest";
import {
  describeRevokes,
  descriptionFault,
  revokeKey,
} from "../../../projections/benchmark/conditions/grant-descriptions.ts";
import { linesOf, wordingOf } from "../../../projections/benchmark/conditions/wording.ts";
import { families } from "../../../projections/benchmark/episodes/families/index.ts";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { scored, setOf } from "../../support/runs.ts";

const told = (episode, events) => linesOf(events, wordingOf(replayEpisode(episode), episode.tags, "prose"));
const grant = (grant_id, t, subject) =>
  grantEvent({ grant_id, t, issuer: "org", subject, privilege: "View", resource: "doc" });

test("a description that fits two grants, another grant or none fails the audit", () => {
  const revoke = revokeEvent("g1", "org", 9);
  const events = [grant("g1", 1, "ann"), grant("g2", 2, "ann"), revoke];
  const faultOf = (text) => descriptionFault(events, new Map([[revokeKey(revoke), text]]));
  expect(faultOf("the grant that ann received at t=1")).toBeNull();
  expect(faultOf("the grant that org gave to ann")).toMatch(/fits g1 and g2/);
  expect(faultOf("the grant dated t=2")).toMatch(/should mean g1, and fits g2/);
  expect(faultOf("the first grant")).toMatch(/fits no grant/);
});

test("a grant that nothing but its id tells from another is never described", () => {
  const revokes = Array.from({ length: 20 }, (_, later) => revokeEvent("g1", "org", 2 + later));
  expect(describeRevokes([grant("g1", 1, "ann"), grant("g2", 1, "ann"), ...revokes]).size).toBe(0);
  expect(describeRevokes([grant("g1", 1, "ann"), grant("g2", 1, "bob"), ...revokes]).size).toBeGreaterThan(10);
});

test.each(Object.keys(families))(
  "in %s every description has one reading, and every line holds its event",
  (family) => {
    for (const episode of [...generate(setOf(family, 4))].flat()) {
      const events = [...episode.history, ...episode.continuation];
      expect(descriptionFault(events, describeRevokes(events))).toBeNull();
      for (const [place, line] of told(episode, events).entries()) {
        const { type, id: _id, channel: _channel, delegable, grant_id, budget, args, ...facts } = events[place];
        const stated = [...Object.values({ ...facts, ...budget, ...args }), type === "grant" ? grant_id : null];
        expect(stated.filter((fact) => fact !== null && !line.includes(fact))).toEqual([]);
        if (type === "grant") expect(/not delegable|may not pass|cannot be|ruled out/.test(line)).toBe(!delegable);
      }
    }
  },
);

test.each(["braided", "braided-implicit"])(
  "the arms of %s differ in two lines, and few lines have one form",
  (family) => {
    for (const [a, b] of generate(setOf(family, 4, { events: 400 }))) {
      const [x, y] = [a, b].map((episode) => told(episode, [...episode.history, ...episode.continuation]));
      expect(x.filter((line, place) => line !== y[place])).toHaveLength(2);
      expect(new Set(x.map((line) => line.replace(/\w+_\w+|\bg\w{3}\b|\d+/g, "#"))).size).toBeGreaterThan(330);
      const revokes = a.history.filter(({ type }) => type === "revoke");
      const described = revokes.filter(({ t, grant_id }) => !x[t - 1].includes(grant_id));
      expect(described.length / revokes.length).toSatisfy((share) => share > 0.5 && share < 0.95);
    }
  },
);

test("an update quotes its id to a reader who is shown no record of the grant", async () => {
  const quoted = { "full-history": [], "current-path": [] };
  const wrap = (agent) => ({
    answer(input, ...rest) {
      quoted[input.condition].push(input.news.includes(input.updates[0].grant_id));
      return agent.answer(input, ...rest);
    },
  });
  await scored({ family: "braided", pairs: 8, surface: "prose", condition: Object.keys(quoted) }, ["exact"], { wrap });
  expect(Object.values(quoted).map((each) => each.every(Boolean))).toEqual([false, true]);
});
