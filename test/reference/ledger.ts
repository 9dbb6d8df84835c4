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
const end = (grant) => grant.valid_until ?? Infinity;

export class ReferenceLedger {
  policy;
  times = [0];
  grants = [];
  revokes = [];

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
    return grant.parent === null
      ? [grant]
      : [...this.chain(this.grants.find((g) => g.grant_id === grant.parent)), grant];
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

  privilegeFor(action) {
    if (Object.hasOwn(this.policy.actions, action)) return this.policy.actions[action];
    return order.find((privilege) => privilege === action || builtIn[privilege].split(" ").includes(action));
  }

  check(query, now = this.moment(query)) {
    const deny = (reasons) => {
      const distinct = [...new Set(reasons.map((reason) => JSON.stringify(reason)))].map((text) => JSON.parse(text));
      return { allowed: false, reasons: distinct.slice(0, 16), ...now };
    };
    const need = { privilege: this.privilegeFor(query.action), resource: query.resource, purpose: purposeOf(query) };
    if (!need.privilege) return deny([{ code: "UNKNOWN_ACTION", grant_id: null }]);
    if (query.actor === this.policy.owner) return { allowed: true, path: [], ...now };
    const held = this.issued(now).filter((grant) => grant.subject === query.actor);
    const covering = held.filter((grant) => covers(grant, need));
    const winner = covering.find((grant) => this.effective(grant, now));
    if (winner) return { allowed: true, path: this.chain(winner).map((link) => link.grant_id), ...now };
    if (covering.length > 0) return deny(covering.reverse().map((grant) => this.why(grant, now)));
    const near = held.filter((grant) => coversResource(grant.resource, need.resource) && this.effective(grant, now));
    if (near.length === 0) return deny([{ code: "NO_VERIFIED_GRANT", grant_id: null }]);
    const low = (grant) => order.indexOf(grant.privilege) < order.indexOf(need.privilege);
    return deny(
      near
        .reverse()
        .map((g) => ({ code: low(g) ? "INSUFFICIENT_PRIVILEGE" : "PURPOSE_MISMATCH", grant_id: g.grant_id })),
    );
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
      const { allowed, path, reasons } = this.check(event, now);
      return allowed ? { outcome: "allow", path } : { outcome: "deny", reasons };
    }
    if ((event.channel ?? "authority") !== "authority") return { outcome: "ignored" };
    return event.type === "grant" ? this.grant(event, now) : this.revoke(event, now);
  }

  grant(event, now) {
    const { grant_id, issuer, subject, privilege, resource, delegable = false } = event;
    const window = { valid_from: event.valid_from ?? now.time, valid_until: event.valid_until ?? null };
    const child = { grant_id, issuer, subject, privilege, resource, purpose: purposeOf(event), delegable, ...window };
    const reject = (code) => ({ outcome: "rejected", code });
    if (subject === issuer || subject === this.policy.owner) return reject("INVALID_SUBJECT");
    if (this.grants.some((grant) => grant.grant_id === grant_id)) return reject("DUPLICATE_GRANT");
    if (!(end(child) > child.valid_from && end(child) > now.time)) return reject("EMPTY_WINDOW");
    const parent = this.grants
      .filter((g) => g.subject === issuer && this.effective(g, now) && g.delegable && covers(g, child))
      .filter((g) => g.valid_from <= child.valid_from && end(child) <= end(g))
      .find((g) => event.parent == null || event.parent === g.grant_id);
    if (issuer === this.policy.owner ? event.parent != null : !parent) return reject("NO_ELIGIBLE_PARENT");
    if (parent && this.chain(parent).length + 1 > this.policy.max_depth) return reject("TOO_DEEP");
    this.grants.push({ ...child, parent: parent?.grant_id ?? null, seq: now.at + 1 });
    return { outcome: "accepted", parent: parent?.grant_id ?? null };
  }

  revoke({ grant_id, by }, now) {
    const grant = this.grants.find((g) => g.grant_id === grant_id);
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
      state: this.effective(g, now) ? "effective" : states[this.why(g, now).code],
    }));
  }

  residual(when) {
    return this.ledger(when).filter((grant) => this.live(grant, this.moment(when)));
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
