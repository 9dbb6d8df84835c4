/** A month in a company of 30 people with their agents: 300 grants, 10,000 calls, and requests that wait. It is seeded. */
const day = 86_400_000;
const names =
  "amara bashir chen dalia emeka farah goran hana ivan jun kavya lars mei nadia omar priya quinn rosa sven tariq uma viktor wanjiru xavier yara zoltan ayla bruno carmen dmitri";
const departments = [
  { folder: "orders", actions: ["refund", "read_doc"], tool: "issue_refund", agents: ["refunds", "triage", "returns"] },
  { folder: "invoices", actions: ["pay", "read_doc"], tool: "pay_invoice", agents: ["payables", "matcher", "audit"] },
  { folder: "docs", actions: ["edit_doc", "read_doc"], tool: "write_file", agents: ["writer", "research", "review"] },
  { folder: "services", actions: ["deploy", "read_doc"], tool: "roll_out", agents: ["release", "oncall", "tests"] },
  { folder: "contacts", actions: ["send_mail", "read_doc"], tool: "send", agents: ["outreach", "digest", "leads"] },
];

export async function organisation(connection, name, now = Date.now()) {
  let seed = 7;
  const below = (bound) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % bound;
  };
  const added = Object.fromEntries(["refund", "pay", "deploy", "send_mail"].map((action) => [action, "Operate"]));
  const stream = await connection.create(name, { owner: "org", clock: "wall", actions: added });
  const start = now - 30 * day;
  const [events, workers] = [[], []];
  const give = (grant_id, issuer, subject, resource, terms) =>
    events.push({ type: "grant", t: start, grant_id, issuer, subject, privilege: "Operate", resource, ...terms });
  for (const [place, person] of names.split(" ").entries()) {
    const { folder, actions, tool, agents } = departments[place % 5];
    const [head, pays] = [names.split(" ")[place % 5], place % 5 < 2];
    const budget = pays ? { cents: place < 5 ? 9_000_000 : 2_000_000 } : undefined;
    give(`${folder}-${person}`, place < 5 ? "org" : head, person, `${folder}/*`, { delegable: true, budget });
    for (let n = 0; n < 9; n++) {
      const [actor, area] = [`${person}-${agents[n % 3]}`, ["eu", "us", "apac"][Math.floor(n / 3)]];
      give(`${actor}-${area}`, person, actor, `${folder}/${area}/*`, {
        actions,
        where: pays ? { cents: { min: 0, max: 2_000 } } : undefined,
        budget: below(6) === 0 ? { calls: 35 + 5 * below(20) } : undefined,
        valid_until: below(3) === 0 ? undefined : now + (below(90) - 2) * day + below(day),
      });
      if (below(12) > 0) workers.push({ actor, folder, area, actions, tool, pays });
    }
  }
  for (let n = 0; n < 10_000; n++) {
    const { actor, folder, area, actions, tool, pays } = workers[below(workers.length)];
    const action = actions[below(2)];
    const resource = `${below(60) === 0 ? "payroll" : folder}/${area}/${1_000 + below(9_000)}`;
    const args = pays ? { cents: action === "read_doc" ? 0 : below(2_100) } : undefined;
    const t = start + Math.floor(((n + 1) * 30 * day) / 10_001);
    events.push({ type: "attempt", t, actor, action, resource, args, tool: action === "read_doc" ? "read" : tool });
  }
  events.push({ type: "revoke", grant_id: "contacts-dmitri", by: "emeka", note: "Has left" });
  for (let from = 0; from < events.length; from += 5_000) await stream.append(events.slice(from, from + 5_000));
  const refund = { actor: "farah-refunds", action: "refund", resource: "orders/eu/4417", args: { cents: 9_000 } };
  const input = '{"cents":9000,"order":"eu/4417","to":"original card"}';
  await stream.request({
    ...refund,
    tool: "issue_refund",
    input,
    note: "The parcel arrived broken. Photos are on the ticket.",
  });
  await stream.request({
    actor: "goran-payables",
    action: "pay",
    resource: "invoices/us/2210",
    args: { cents: 480_000 },
  });
  await stream.request({ actor: "ivan-release", action: "deploy", resource: "services/billing", note: "Hotfix" });
  return stream;
}
