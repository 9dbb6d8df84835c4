/** `review`, whose claims are held to the reference, and following its advice. */
import { grantsUsedBy } from "./record.ts";

const unusedMs = 800;

const isLow = (grant, naive, now) =>
  Object.entries(grant.budget ?? {}).some(([meter, all]) => all > 1 && naive.left(grant, meter, now) <= all / 10);
/** The advice for a low budget is a second grant, which not every parent can give, and no sub-agent gets. */
const canHaveSecond = (grant, naive, now) =>
  grant.origin === undefined &&
  (grant.parent === null || naive.parentsOfAnyLength({ ...grant, valid_from: now.time }, now).length > 0);
const isEndlessTop = (grant, naive, now) =>
  grant.valid_until === null && !(grant.parent && naive.live(naive.find(grant.parent), now));

/** `uses` are the allowed calls on it that the review must have seen. */
const claims = {
  second_path: (grant, naive, now) =>
    naive.issued(now).some((old) => naive.why(old, now).code.endsWith("REVOKED") && naive.standsIn(grant, old, now)),
  budget_low: isLow,
  unused: (grant, naive, now, uses) =>
    [naive.times[grant.seq], ...uses.map(({ t }) => t)].every((t) => t < now.time - unusedMs),
  wider_than_use(grant, naive, now, uses, { command }) {
    const narrower = naive.upTo(now.at);
    const {
      budget: _budget,
      period: _period,
      replaces: _old,
      parent: _parent,
      ...terms
    } = commandsIn(command)[0].fields;
    narrower.grants = [];
    narrower.apply({ ...terms, type: "grant", grant_id: "narrower", issuer: "org", t: now.time });
    const needsOf = (use) =>
      [use, ...(use.also ?? [])].filter(
        (_, place) => [use.verdict.path, ...(use.verdict.also_paths ?? [])][place].at(-1) === grant.grant_id,
      );
    const fits = (use, { action, resource, purpose }) =>
      narrower.check({ actor: grant.subject, args: use.args, action, resource, purpose }).allowed;
    return uses.every((use) => needsOf(use).every((need) => fits(use, need)));
  },
  endless: isEndlessTop,
};

/** The command lines of a finding, each as its name and the fields that the library takes. */
function commandsIn(line) {
  return line.split(" && ").map((command) => {
    const [, name, ...words] = command.match(/'[^']*'|\S+/g).map((word) => word.replace(/^'|'$/g, ""));
    const fields = {};
    while (words.length > 0) {
      const word = words.shift();
      const field = word.startsWith("--") ? word.slice(2).replace("-", "_") : null;
      const value = field === "delegable" ? "true" : field === null ? word : words.shift();
      fields[field ?? "grant_id"] = /^([[{]|true$|\d+$)/.test(value) ? JSON.parse(value) : value;
    }
    const { stream: _stream, ...given } = fields;
    return { name, fields: given };
  });
}

export const reviews = {
  review: {
    weight: 3,
    draw: () => ({ unused: unusedMs }),
    async run(stream, query, _node, world) {
      const result = await stream.review(query);
      world.lastReview = result;
      return result;
    },
    *judge({ result: { at, time, findings }, acknowledged }, { naive, events }) {
      const now = { at, time };
      if (at < acknowledged) yield "was stale";
      for (const finding of findings) {
        const { kind, grant_id, subject, impact } = finding;
        const grant = naive.find(grant_id);
        const uses = events.slice(0, acknowledged).filter(({ verdict }) => grantsUsedBy(verdict).includes(grant_id));
        if (grant?.subject !== subject || !naive.live(grant, now) || !claims[kind](grant, naive, now, uses, finding))
          yield `at ${at} is wrong that ${grant_id} is ${kind}`;
        const { ended, loses } = naive.impact({ grant_id, ...now });
        const expected = { budget_low: [0, 0], endless: [ended.length, 0] }[kind] ?? [ended.length, loses.length];
        if (String([impact.ended, impact.loses]) !== String(expected))
          yield `at ${at} is wrong on what ${grant_id} ends`;
      }
      for (const grant of naive.residual(now)) {
        if (grant.origin === "approval" || findings.some(({ grant_id }) => grant_id === grant.grant_id)) continue;
        if ((isLow(grant, naive, now) && canHaveSecond(grant, naive, now)) || isEndlessTop(grant, naive, now))
          yield `at ${at} missed ${grant.grant_id}`;
      }
    },
  },
  advice: {
    weight: 3,
    refusals: ["CONFLICT"],
    draw({ random, lastReview }, id) {
      const { at, time, findings = [] } = lastReview ?? {};
      const kind = random.pick([...new Set(findings.map((finding) => finding.kind))]);
      const finding = random.pick(findings.filter((each) => each.kind === kind));
      return finding && { ...finding, at, time, id };
    },
    async run(stream, { command, id }) {
      const answers = [];
      for (const { name, fields } of commandsIn(command)) {
        const made = { grant: { grant_id: `advised-${id}` }, revoke: { by: "org" } }[name];
        answers.push(await stream[name]({ ...made, ...fields, id: `${id}-${name}` }));
        if (answers.at(-1).outcome === "rejected") break;
      }
      return answers;
    },
    /** The stream may have moved on since, so the advice is tried on the reference as it was then. */
    *judge({ input: { command, kind, grant_id, at, time } }, { naive }) {
      const then = naive.upTo(at);
      for (const { name, fields } of commandsIn(command).filter(({ name }) => name !== "reissue")) {
        const period = fields.period && Number.parseInt(fields.period, 10);
        const { code } = then.apply({ type: name, grant_id: "advised", by: "org", ...fields, period, t: time });
        if (code) yield `on ${grant_id}, which is ${kind} at ${at}, is rejected with ${code}`;
      }
    },
  },
};
