/** The ledger's rules, written to be obviously right. It shares no code with the real one, and recomputes everything. */
const order = ["View", "Operate", "Manage", "Administer"];
const builtIn = {
  View: "read_temperature run_diagnostic read_lock_state view_feed read_doc read_code read_channel read_dataset_meta",
  Operate: "set_target set_power lock unlock set_camera_power edit_doc merge_change post_message",
  Manage: "export_data",
  Administer: "change_acl",
};

function hidesDots(resource) {
  const decoded = resource.replace(/%(25|2e|2f|5c)/gi, decodeURIComponent);
  if (decoded !== resource) return hidesDots(decoded);
  return resource.split(/[/\\]/).some((segment) => [".", ".."].includes(segment.split(/[?#;]/)[0]));
}
const coversResource = (held, needed) =>
  held === needed ||
  (!hidesDots(needed) && (held === "*" || (held.endsWith("/*") && needed.startsWith(held.slice(0, -1)))));
const covers = (grant, need) =>
  order.indexOf(grant.privilege) >= order.indexOf(need.privilege) &&
  coversResource(grant.resource, need.resource) &&
  (grant.purpose === null || grant.purpose === need.purpose);
const purposeOf = ({ purpose }) => (purpose === "*" ? null : (purpose ?? null));
const own = (record, name) => (record && Object.hasOwn(record, name) ? record[name] : undefined);
const codePoints = (text) => [...text].map((char) => char.codePointAt(0).toString(16).padStart(6, "0")).join("");
const names = (record = {}) => Object.keys(record).sort((a, b) => (codePoints(a) < codePoints(b) ? -1 : 1));

function fits(value, rule) {
  if (Array.isArray(value)) return value.every((item) => fits(item, rule));
  if (rule.in) return rule.in.includes(value);
  if ("prefix" in rule) return typeof value === "string" && value.startsWith(rule.prefix);
  if ("suffix" in rule) return typeof value === "string" && value.endsWith(rule.suffix);
  return typeof value === "number" && (rule.min ?? -Infinity) <= value && value <= (rule.max ?? Infinity);
}
function within(child, rule) {
  if (child === undefined) return false;
  if (child.in) return fits(child.in, rule);
  if (rule.in) return false;
  for (const kind of ["prefix", "suffix"]) {
    if (kind in rule || kind in child) return kind in rule && kind in child && fits(child[kind], rule);
  }
  return (child.min ?? -Infinity) >= (rule.min ?? -Infinity) && (child.max ?? Infinity) <= (rule.max ?? Infinity);
}
const refused = (grant, args) => names(grant.where).find((name) => !fits(own(args, name), grant.where[name]));
const hasAction = (grant, action) => grant.actions?.includes(action) ?? true;
const narrows = (child, parent) =>
  (!parent.actions || child.actions?.every((action) => parent.actions.includes(action))) &&
  names(parent.where).every((name) => within(own(child.where, name), parent.where[name]));
function cost(meter, args) {
  const value = meter === "calls" ? 1 : own(args, meter);
  return Number.isSafeInteger(value) && value >= 0 ? value : Number.NaN;
}
const end = (grant) => grant.valid_until ?? Infinity;

export class ReferenceLedger {
  policy;
  times = [0];
  grants = [];
  revokes = [];
  amends = [];
  charges = [];

  constructor(policy) {
    this.policy = { revocation: "cascading", revokers: "issuer", max_depth: 256, actions: {}, ...policy };
  }

  get head() {
    return this.times.length - 1;
  }

  moment({ at, time } = {}) {
    const checkpoint = at ?? (time === undefined ? this.head : this.times.findLastIndex((t) => t <= time));
    return { at: checkpoint, time: time ?? this.times[checkpoint] };
  }

  issued(now) {
    return this.grants.filter((grant) => grant.seq <= now.at);
  }

  chain(grant) {
    return grant.parent === null ? [grant] : [...this.chain(this.find(grant.parent)), grant];
  }

  supports(grant) {
    return this.policy.revocation === "cascading" ? this.chain(grant) : [grant];
  }

  locallyValid(grant, now) {
    const revoked = this.revokes.some((revoke) => revoke.grant_id === grant.grant_id && revoke.seq <= now.at);
    return grant.seq <= now.at && grant.valid_from <= now.time && now.time < end(grant) && !revoked;
  }

  effective(grant, now) {
    return this.supports(grant).every((link) => this.locallyValid(link, now));
  }

  live(grant, now) {
    return this.effective(grant, { at: now.at, time: Math.max(now.time, grant.valid_from) });
  }

  why(grant, now) {
    const ids = this.supports(grant).map((link) => link.grant_id);
    const first = this.revokes.find(
      (revoke) => ids.includes(revoke.grant_id) && revoke.seq > grant.seq && revoke.seq <= now.at,
    );
    if (first && first.t < end(grant)) {
      return { code: first.grant_id === grant.grant_id ? "REVOKED" : "CASCADE_REVOKED", grant_id: first.grant_id };
    }
    return { code: now.time >= end(grant) ? "EXPIRED" : "NOT_YET_VALID", grant_id: grant.grant_id };
  }

  privilegeFor(action, now) {
    const tables = [this.policy, ...this.amends.filter(({ seq }) => seq <= now.at)];
    const named = tables.map(({ actions }) => own(actions, action)).find(Boolean);
    return named ?? order.find((privilege) => privilege === action || builtIn[privilege].split(" ").includes(action));
  }

  counts(grant, via) {
    return via === undefined || via === this.policy.owner || this.chain(grant).some(({ subject }) => subject === via);
  }

  find(id) {
    return id === undefined ? undefined : this.grants.find((grant) => grant.grant_id === id);
  }

  periodsBegin(grant) {
    const old = this.find(grant.replaces);
    return old?.budget ? this.periodsBegin(old) : grant.valid_from;
  }

  /** Its own charges, and what the grant that it replaces had spent when it took over. */
  spent(grant, meter, now) {
    const begin = this.periodsBegin(grant);
    const periodOf = (t) => (grant.period ? Math.floor((Math.max(t, begin) - begin) / grant.period) : 0);
    const [old, issued] = [this.find(grant.replaces), { at: grant.seq, time: this.times[grant.seq] }];
    const takesOver = own(old?.budget, meter) !== undefined && periodOf(issued.time) === periodOf(now.time);
    return this.charges
      .filter(({ seq, t, ids }) => seq <= now.at && ids.includes(grant.grant_id) && periodOf(t) === periodOf(now.time))
      .reduce((sum, { args }) => sum + cost(meter, args), takesOver ? this.spent(old, meter, issued) : 0);
  }

  left(grant, meter, now) {
    return Math.max(0, grant.budget[meter] - this.spent(grant, meter, now));
  }

  meters(grant) {
    return this.chain(grant).flatMap((link) => names(link.budget).map((meter) => [link, meter]));
  }

  lacksRoom(grant, args, now) {
    const [link, term] =
      this.meters(grant).find(([g, meter]) => !(cost(meter, args) <= this.left(g, meter, now))) ?? [];
    const code = link && (Number.isNaN(cost(term, args)) ? "ARGUMENT_REFUSED" : "BUDGET_SPENT");
    return link && { code, grant_id: link.grant_id, term };
  }

  /** The chain that allows one need, or the reasons that none does. */
  answer({ actor, args, via }, { action, resource, ...more }, now) {
    const need = { privilege: this.privilegeFor(action, now), resource, purpose: purposeOf(more) };
    if (!need.privilege) return { reasons: [{ code: "UNKNOWN_ACTION", grant_id: null }] };
    if (actor === this.policy.owner) return { chain: [] };
    const held = this.issued(now).filter((grant) => grant.subject === actor && this.counts(grant, via));
    const covering = held.filter((g) => covers(g, need) && hasAction(g, action) && refused(g, args) === undefined);
    const why = (grant) => (this.effective(grant, now) ? this.lacksRoom(grant, args, now) : this.why(grant, now));
    const winner = covering.find((grant) => !why(grant));
    if (winner) return { chain: this.chain(winner) };
    if (covering.length > 0) return { reasons: covering.reverse().map(why) };
    const near = held.filter((grant) => coversResource(grant.resource, need.resource) && this.effective(grant, now));
    if (near.length === 0) return { reasons: [{ code: "NO_VERIFIED_GRANT", grant_id: null }] };
    const miss = (grant) => {
      const { grant_id } = grant;
      if (order.indexOf(grant.privilege) < order.indexOf(need.privilege))
        return { code: "INSUFFICIENT_PRIVILEGE", grant_id };
      if (!covers(grant, need)) return { code: "PURPOSE_MISMATCH", grant_id };
      if (!hasAction(grant, action)) return { code: "ACTION_NOT_GRANTED", grant_id };
      return { code: "ARGUMENT_REFUSED", grant_id, term: refused(grant, args) };
    };
    return { reasons: near.reverse().map(miss) };
  }

  check(query, now = this.moment(query), spends = false) {
    const answers = [query, ...(query.also ?? [])].map((need) => this.answer(query, need, now));
    const need = answers.findIndex(({ reasons }) => reasons);
    if (need >= 0) {
      const distinct = [...new Set(answers[need].reasons.map((reason) => JSON.stringify(reason)))];
      const reasons = distinct.slice(0, 16).map((text) => JSON.parse(text));
      return { allowed: false, reasons, ...(query.also && { need }), ...now };
    }
    const [path, ...also_paths] = answers.map(({ chain }) => chain.map((link) => link.grant_id));
    const least = new Map();
    for (const link of answers.flatMap(({ chain }) => chain)) {
      for (const meter of names(link.budget)) {
        const left = this.left(link, meter, now) - (spends ? cost(meter, query.args) : 0);
        least.set(meter, Math.min(left, least.get(meter) ?? Infinity));
      }
    }
    const remaining = least.size > 0 && { remaining: Object.fromEntries(least) };
    return { allowed: true, path, ...(query.also && { also_paths }), ...remaining, ...now };
  }

  apply(event) {
    const now = { at: this.head, time: event.t ?? this.times[this.head] + 1 };
    const verdict = { seq: now.at + 1, t: now.time, ...this.decide(event, now) };
    this.times.push(now.time);
    return verdict;
  }

  decide(event, now) {
    if (event.type === "status") return { outcome: "accepted" };
    if (event.type === "attempt") {
      const { allowed, at: _at, time: _time, ...answer } = this.check(event, now, true);
      const ids = [answer.path, answer.also_paths].flat(2);
      if (allowed) this.charges.push({ seq: now.at + 1, t: now.time, ids, args: event.args });
      return { outcome: allowed ? "allow" : "deny", ...answer };
    }
    if ((event.channel ?? "authority") !== "authority") return { outcome: "ignored" };
    return this[event.type](event, now);
  }

  amend({ by, actions }, now) {
    if (by !== this.policy.owner) return { outcome: "rejected", code: "NOT_OWNER" };
    if (Object.entries(actions).some(([name, needs]) => (this.privilegeFor(name, now) ?? needs) !== needs))
      return { outcome: "rejected", code: "ACTION_EXISTS" };
    this.amends.push({ actions, seq: now.at + 1 });
    return { outcome: "accepted" };
  }

  /** The grants that could be a child's parent, if only they lasted as long. */
  parentsOfAnyLength(event, now) {
    const child = { ...event, purpose: purposeOf(event) };
    return this.issued(now)
      .filter((g) => g.subject === event.issuer && this.effective(g, now) && g.delegable && covers(g, child))
      .filter((g) => g.valid_from <= (event.valid_from ?? now.time))
      .filter((g) => narrows(child, g) && this.counts(g, event.via))
      .filter((g) => this.meters(g).every(([link, meter]) => link.period || this.left(link, meter, now) > 0))
      .filter((g) => event.parent == null || event.parent === g.grant_id);
  }

  grant(event, now) {
    const { grant_id, issuer, subject, privilege, resource, delegable = false } = event;
    const window = { valid_from: event.valid_from ?? now.time, valid_until: event.valid_until ?? null };
    const child = { grant_id, issuer, subject, privilege, resource, purpose: purposeOf(event), delegable, ...window };
    for (const term of ["actions", "where", "budget", "period", "note", "replaces", "origin"])
      if (event[term]) child[term] = event[term];
    const reject = (code) => ({ outcome: "rejected", code });
    if (subject === issuer || subject === this.policy.owner) return reject("INVALID_SUBJECT");
    if (this.grants.some((grant) => grant.grant_id === grant_id)) return reject("DUPLICATE_GRANT");
    if (!(end(child) > child.valid_from && end(child) > now.time)) return reject("EMPTY_WINDOW");
    const reaches = (needs) => needs !== undefined && order.indexOf(needs) <= order.indexOf(privilege);
    if (child.actions?.some((action) => !reaches(this.privilegeFor(action, now)))) return reject("INVALID_ACTION");
    if (child.replaces && !this.find(child.replaces)) return reject("UNKNOWN_GRANT");
    const parent = this.parentsOfAnyLength(event, now).find((g) => end(child) <= end(g));
    if (issuer === this.policy.owner ? event.parent != null : !parent) return reject("NO_ELIGIBLE_PARENT");
    if (parent && this.chain(parent).length + 1 > this.policy.max_depth) return reject("TOO_DEEP");
    this.grants.push({ ...child, parent: parent?.grant_id ?? null, seq: now.at + 1 });
    return { outcome: "accepted", parent: parent?.grant_id ?? null };
  }

  revoke({ grant_id, by }, now) {
    const grant = this.find(grant_id);
    if (!grant) return { outcome: "rejected", code: "UNKNOWN_GRANT" };
    const chain =
      this.policy.revokers === "chain" ? [grant.subject, ...this.chain(grant).map((link) => link.issuer)] : [];
    if (![this.policy.owner, grant.issuer, ...chain].includes(by)) return { outcome: "rejected", code: "NOT_REVOKER" };
    const before = this.grants.filter((g) => this.live(g, now));
    this.revokes.push({ grant_id, seq: now.at + 1, t: now.time });
    return {
      outcome: "accepted",
      ended: before.filter((g) => !this.live(g, { at: now.at + 1, time: now.time })).length,
    };
  }

  ledger(when) {
    const now = this.moment(when);
    const states = {
      REVOKED: "revoked",
      CASCADE_REVOKED: "cascade_revoked",
      EXPIRED: "expired",
      NOT_YET_VALID: "pending",
    };
    return this.issued(now).map((g) => ({
      ...g,
      ...(g.budget && {
        remaining: Object.fromEntries(names(g.budget).map((name) => [name, this.left(g, name, now)])),
      }),
      state: this.effective(g, now) ? "effective" : states[this.why(g, now).code],
    }));
  }

  residual(when) {
    return this.ledger(when).filter((grant) => this.live(grant, this.moment(when)));
  }

  /** Sorted. */
  who(query) {
    const everyone = new Set([this.policy.owner, ...this.grants.map(({ subject }) => subject)]);
    return [...everyone].filter((actor) => this.check({ ...query, actor }).allowed).sort();
  }

  what({ actor, via, pending, ...when }) {
    const held = this.residual(when).filter((grant) => grant.subject === actor && this.counts(grant, via));
    return held.filter(({ state }) => pending || state === "effective");
  }

  /** Whether `other` allows all that `grant` did, has something left, and is metered by no further argument. */
  standsIn(other, grant, now) {
    const ranks = grant.actions?.map((action) => order.indexOf(this.privilegeFor(action, now)));
    const need = { ...grant, privilege: ranks ? order[Math.max(...ranks)] : grant.privilege };
    const known = ["calls", ...this.meters(grant).map(([, meter]) => meter)];
    return (
      other.subject === grant.subject &&
      this.effective(other, now) &&
      covers(other, need) &&
      narrows(grant, other) &&
      this.meters(other).every(([link, meter]) => known.includes(meter) && this.left(link, meter, now) > 0)
    );
  }

  /** The ids that a revoke would end, those of them that nothing stands in for, and the others with their stand-ins. */
  impact({ grant_id, ...when }) {
    const now = this.moment(when);
    const hangsFromIt = (grant) => this.supports(grant).some((link) => link.grant_id === grant_id);
    const ended = this.issued(now).filter((grant) => this.live(grant, now) && hangsFromIt(grant));
    const pairs = ended.map((grant) => {
      const from = { at: now.at, time: Math.max(now.time, grant.valid_from) };
      const other = this.issued(now).find((g) => !hangsFromIt(g) && this.standsIn(g, grant, from));
      return [grant.grant_id, other?.grant_id];
    });
    return {
      ended: pairs.map(([id]) => id),
      loses: pairs.filter(([, by]) => !by).map(([id]) => id),
      keeps: pairs.filter(([, by]) => by),
    };
  }

  /** A request is open until it `expires`. Its `answer` names the grants of an approval, or none if it is declined. */
  requestState({ call, expires, answer }, now, nowMs) {
    if (!answer) return nowMs < expires ? "open" : "lapsed";
    if (answer.grants.length === 0) return "declined";
    const grants = answer.grants.map((id) => this.find(id));
    if (!grants.every((grant) => grant?.seq <= now.at)) return "void";
    if (grants.some((grant) => this.left(grant, "calls", now) === 0)) return "used";
    return this.check(call, now).allowed ? "approved" : "void";
  }

  /** A ledger of its own, as this one was at a checkpoint. */
  upTo(at) {
    const copy = new ReferenceLedger(this.policy);
    copy.times = this.times.slice(0, at + 1);
    for (const list of ["grants", "revokes", "amends", "charges"])
      copy[list] = this[list].filter(({ seq }) => seq <= at);
    return copy;
  }

  /** Everything in it is sorted. */
  graph(when) {
    const effective = this.ledger(when).filter((grant) => grant.state === "effective");
    const keyOf = (grant) => JSON.stringify([grant.resource, grant.privilege, grant.purpose]);
    return [...new Set(effective.map(keyOf))].sort().map((key) => {
      const edges = new Set(effective.filter((g) => keyOf(g) === key).map((g) => `${g.issuer}>${g.subject}`));
      const closure = new Set(edges);
      for (const first of closure) {
        for (const second of edges)
          if (first.split(">")[1] === second.split(">")[0])
            closure.add(`${first.split(">")[0]}>${second.split(">")[1]}`);
      }
      const reachable = [...closure]
        .filter((pair) => pair.startsWith(`${this.policy.owner}>`))
        .map((pair) => pair.split(">")[1]);
      return { key, edges: [...edges].sort(), closure: [...closure].sort(), reachable: reachable.sort() };
    });
  }
}
