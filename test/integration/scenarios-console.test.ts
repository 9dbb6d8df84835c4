/** The scenarios in Chromium. What the console can do is done with its forms and buttons, and answers are read off the page. */
import { afterAll, afterEach, beforeAll, describe, expect } from "vitest";
import { adminToken, workplace } from "../support/processes.ts";
import { hasOnly, reasonsIn, TextRefusal, testScenarios } from "../support/scenarios/runner.ts";
import { browserPath, startBrowser } from "./browser.mjs";
import { openPage } from "./console-page.mjs";

const complaints = [];
let [browser, service, page] = [];

/** The last view is gone before this resolves, so that nothing read is left over from an earlier step. */
async function visit({ url, stream, token }, view, params = {}) {
  if (page.url().includes(`#/${view}/`)) await page.goto("about:blank");
  const lastHeading = await page.$("h1");
  await page.goto(`${url}/#/${view}/${stream}?${new URLSearchParams({ ...params, token })}`);
  await lastHeading?.waitForElementState("hidden");
}
const asAdmin = (place) => ({ ...place, token: adminToken });
const press = (name) => page.getByRole("button", { name, exact: true }).click();
const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor();

/** The text of what was waited for. If the page shows a refusal in its place, that is thrown. */
async function textOf(locator) {
  const alert = page.getByRole("alert").first();
  await locator.or(alert).first().waitFor();
  if (await alert.isVisible()) throw new TextRefusal(await alert.textContent());
  return locator.first().textContent();
}
const status = (hasText) => textOf(page.getByRole("status").filter({ hasText }));

/** The cells of a table, or no rows where the page says `empty`. */
async function rowsOf(name, empty) {
  const table = page.getByRole("table", { name, exact: true }).or(page.getByLabel(name).locator("table"));
  await textOf(table.or(page.getByText(empty)));
  return table
    .locator("tbody tr")
    .evaluateAll((rows) => rows.map(({ cells }) => [...cells].map((cell) => cell.textContent)));
}

async function recorded() {
  const [, outcome, code, ended] = /: (\w+)(?:, ([A-Z_]+))?(?:, ended (\d+))?/.exec(await status("Recorded as"));
  return { outcome, code, ended: Number(ended) };
}

const states = {
  "Approved.": "approved",
  "Approved and used.": "used",
  "Approved, and now void.": "void",
  "Declined.": "declined",
};
async function answerShown() {
  const [, ending, answered_by] = /^(.*?\.) Answered by (\w+)/.exec(await status("Answered by"));
  return { state: states[ending], answered_by };
}

/** The console offers no button for an answer that would be refused. */
const answering = (...buttons) => ({
  can: ({ fails }) => !fails,
  async run({ args }, place) {
    await visit(place, "inbox", { request: args.id });
    for (const name of buttons) await press(name);
    return answerShown();
  },
});

async function showsState(place, id, state) {
  await visit(asAdmin(place), "grant", { id });
  expect(await textOf(page.locator("dl.facts dd"))).toBe(state);
}

async function showsLastCall(place, isAllowed) {
  await visit(asAdmin(place), "activity");
  const [newest] = await rowsOf("Calls", "No call");
  expect(newest.at(-1)).toMatch(isAllowed ? /^allowed/ : /^denied/);
}

const rows = {
  grant: {
    can: ({ args }) => hasOnly(args, "grant_id", "issuer", "subject", "privilege", "resource", "delegable"),
    async run({ args: { privilege, delegable, ...typed } }, place) {
      await visit(place, "grants");
      await page.getByText("Issue a grant").click();
      for (const [name, value] of Object.entries(typed)) await page.locator(`details [name=${name}]`).fill(value);
      await page.locator("[name=privilege]").selectOption(privilege);
      await page.locator("[name=passing]").selectOption(delegable ? "yes" : "no");
      await page.locator("details").getByRole("button", { name: "Grant" }).click();
      return recorded();
    },
    shows: ({ args }, _verdict, place) => showsState(place, args.grant_id, "effective"),
  },
  revoke: {
    can: ({ args }) => hasOnly(args, "grant_id", "by"),
    async run({ args }, place) {
      await visit(place, "grant", { id: args.grant_id });
      await press(`Revoke ${args.grant_id}…`);
      await press("Revoke for good");
      return recorded();
    },
    shows: ({ args }, _verdict, place) => showsState(place, args.grant_id, "revoked"),
  },
  check: {
    can: ({ as, args }) => as === "admin" && hasOnly(args, "actor", "action", "resource"),
    async run({ args: { actor, action, resource } }, place) {
      await visit(place, "graph");
      for (const [name, value] of Object.entries({ actor, action, on: resource }))
        await page.locator(`[name=${name}]`).fill(value);
      await press("Check");
      const text = await status(/Allowed|Denied/);
      return {
        allowed: text.includes("Allowed"),
        path: /through (.*)\.$/.exec(text)?.[1].split(" → "),
        reasons: reasonsIn(text),
      };
    },
  },
  impact: {
    async run({ args }, place) {
      await visit(place, "graph", { grant: args.grant_id });
      const affected = (await rowsOf("Who is affected", "It has already ended")).map(([actor, access, , grant_id]) => ({
        actor,
        grant_id,
        by: /^keeps, by (.*)/.exec(access)?.[1],
      }));
      const [keeps, loses] = [affected.filter(({ by }) => by), affected.filter(({ by }) => !by)];
      return { ended: affected.map(({ grant_id }) => grant_id), keeps, loses };
    },
  },
  what: {
    can: ({ gives }) => gives?.grants.every((grant) => hasOnly(grant, "grant_id", "issuer")) ?? true,
    async run({ args }, place) {
      await visit(place, "principal", { name: args.actor });
      const held = await rowsOf("Held", "holds 0 grants");
      return { grants: held.map((cells) => ({ issuer: cells[1], grant_id: cells.at(-1) })) };
    },
  },
  review: {
    async run(_step, place) {
      await visit(place, "review");
      const kinds = { "Kept by a second path": "second_path", "Budget low": "budget_low" };
      const found = await rowsOf("Findings", "Nothing to mend");
      return {
        findings: found.map(([subject, grant_id, text]) => ({ subject, grant_id, kind: kinds[text.split(".")[0]] })),
      };
    },
  },
  requests: {
    async run(_step, place) {
      await visit(place, "inbox");
      await textOf(page.getByRole("article").or(page.getByText("No request is waiting")));
      const read = (card) => ({
        request: card.ariaLabel.replace("Request ", ""),
        actor: card.querySelector("h2 bdi").textContent,
        state: card.querySelector("[role=status]").textContent || "open",
      });
      return {
        requests: await Promise.all((await page.getByRole("article").all()).map((card) => card.evaluate(read))),
      };
    },
  },
  getRequest: answering(),
  approve: answering("Approve…", "Approve once"),
  decline: answering("Decline"),
  request: {
    async shows({ args }, { request }, place) {
      await visit(asAdmin(place), "inbox");
      expect(await textOf(page.getByRole("article", { name: request }))).toContain(`cents = ${args.args.cents}`);
    },
  },
  attempt: { shows: (_step, { outcome }, place) => showsLastCall(place, outcome === "allow") },
  guard: { shows: (_step, { ran }, place) => showsLastCall(place, ran) },
  delegate: { shows: (_step, { grant_id }, place) => showsState(place, grant_id, "effective") },
  reissue: {
    async shows(_step, { grants: [top] }, place) {
      await showsState(place, top.grant_id, "effective");
      await showsState(place, top.replaces, "revoked");
    },
  },
  offboard: {
    async shows({ args }, _verdicts, place) {
      await visit(place, "principal", { name: args.subject });
      await sees("holds 0 grants");
    },
  },
};

describe.skipIf(!browserPath)(`the console${browserPath ? "" : " (skipped: no chromium on PATH)"}`, () => {
  beforeAll(async () => {
    [service, browser] = await Promise.all([workplace().serve(), startBrowser()]);
    page = await openPage(browser, service.url, complaints);
  });
  afterAll(() => browser?.close());
  afterEach(() => expect(complaints.splice(0)).toEqual([]));
  testScenarios(() => service, { rows, least: { did: 30, shown: 37 } });
});
