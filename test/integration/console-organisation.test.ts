/** The console of a company, and an approval from the gate to a phone and back. */
import { readFileSync } from "node:fs";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { echoServer } from "../support/gate.ts";
import { organisation } from "../support/organisation.mjs";
import { adminToken, until, workplace } from "../support/processes.ts";
import { browserPath, startBrowser } from "./browser.mjs";
import { inspect, openPage } from "./console-page.mjs";

describe.skipIf(!browserPath)(`a company's console${browserPath ? "" : " (skipped: no chromium on PATH)"}`, () => {
  const here = workplace();
  const complaints = [];
  let [browser, service, client, acme, page] = [];
  const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor({ timeout: 20_000 });
  const press = (name) => page.getByRole("button", { name }).first().click();
  const go = (address) => page.goto(`${service.url}/#/${address}`);
  async function visit(address, token = adminToken, width = 1360) {
    page = await openPage(browser, service.url, complaints, width);
    await go(`${address}${address.includes("?") ? "&" : "?"}token=${token}`);
  }

  beforeAll(async () => {
    [service, browser] = await Promise.all([here.serve(), startBrowser()]);
    client = new Client({ url: service.url, token: adminToken });
    acme = await organisation(client, "acme");
  });
  afterAll(() => Promise.all([browser?.close(), client?.close()]));
  afterEach(async () => {
    await page?.context().close();
    expect(complaints.splice(0)).toEqual([]);
  });

  test("it opens on the overview, and each view can be read in both themes and on a phone", async () => {
    await visit("");
    for (const [address, ...texts] of [
      [null, "refund on orders/eu/4417", "denied"],
      ["inbox/acme", "The parcel arrived broken"],
      ["principals/acme", "Has issued"],
      ["principal/acme?name=amara", "amara holds 1 grant", "allowed"],
      ["grants/acme", "Budget left"],
      ["grants/acme?as=tree", "below)"],
      ["grant/acme?id=orders-farah", "this grant", "allowed"],
      ["activity/acme", "Older calls"],
      ["review/acme", "Mending ends"],
      ["graph/acme", "Fit"],
    ]) {
      if (address) await go(address);
      for (const text of texts) await sees(text);
      await inspect(page, (address ?? "overview").replace(/\/acme|=.*/g, "").replace("?", "-"));
    }
  });

  test("grants are searched and sorted, the graph is zoomed and panned, and calls are saved", async () => {
    await visit("grants/acme");
    await page.getByLabel("Search by").fill("FARAH-Ref");
    await press("Search");
    await sees(/^3 grants$/);
    await press("Grant");
    await press("Grant");
    await until(async () => (await page.locator("tbody tr").first().textContent()).includes("farah-refunds-us"));

    await go("grant/acme?id=orders-amara");
    const frame = page.getByRole("region", { name: "Neighbourhood" });
    const hidden = () => frame.evaluate((box) => box.scrollHeight - box.clientHeight);
    await press("Fit");
    await until(async () => (await hidden()) === 0);
    for (let step = 0; step < 3; step++) await press("Zoom in");
    await frame.hover();
    const [{ x, y, width, height }, before] = [await frame.boundingBox(), await frame.evaluate((box) => box.scrollTop)];
    await page.mouse.down();
    await page.mouse.move(x + width / 2, y + height / 2 - 80, { steps: 4 });
    await page.mouse.up();
    expect(await frame.evaluate((box) => box.scrollTop)).toBeGreaterThan(before + 40);
    expect(page.url()).toContain("id=orders-amara");

    await go("activity/acme");
    await page.getByLabel("Under grant").fill("orders-farah");
    await page.getByLabel("Outcome").selectOption("allow");
    await press("Filter");
    const [saved] = await Promise.all([page.waitForEvent("download"), press("Download CSV")]);
    const { events } = await acme.activity({ grant: "orders-farah", outcome: "allow", limit: 10_000 });
    expect(
      readFileSync(await saved.path(), "utf8")
        .trim()
        .split("\n"),
    ).toHaveLength(events.length + 1);
  });

  test("a principal sees what it has delegated and what was done with it, and nothing of others", async () => {
    const token = await service.mint("farah");
    await visit("stream/acme", token);
    await Promise.all(["What was done with it", "allowed", "farah-triage"].map(sees));
    await inspect(page, "own-overview");
    expect(await page.locator("main").textContent()).not.toMatch(/goran|ivan|kavya/);
    const listed = async (query) =>
      (await (await service.call("GET", `/v1/streams/acme/grants?${query}`, undefined, token)).json()).total;
    expect(
      await Promise.all(
        ["ended", "through=kavya", "around=orders-kavya", "around=orders-farah&search=amara-"].map(listed),
      ),
    ).toEqual([10, 0, 0, 0]);
    await go("grant/acme?id=farah-triage-eu");
    await press("Revoke farah-triage-eu…");
    await press("Revoke for good");
    await sees(/^revoked$/);
  });

  test("what an agent writes stays text, and what cannot be seen is named", async () => {
    const note = "<img src=x onerror=document.title=1> Approved by security";
    const { request } = await acme.request({
      actor: "mei-writer",
      action: "send_mail",
      resource: "contacts/x",
      args: { to: ["a\u200b@x\u202emoc.live"] },
      note,
    });
    await visit(`inbox/acme?request=${request}`, await service.mint("emeka"), 390);
    await Promise.all(["U+200B", "U+202E", note, "The agent's own words"].map(sees));
    await inspect(page, "hostile");
    expect([await page.locator("img").count(), await page.locator("article").count()]).toEqual([0, 1]);
  });

  test("a refund waits at the gate until its manager approves on a phone, and runs once", async () => {
    const shop = await client.create("shop", { owner: "org", clock: "wall", actions: { refund: "Operate" } });
    const terms = { privilege: "Operate", resource: "orders/*", actions: ["refund"] };
    await shop.grant({
      ...terms,
      grant_id: "desk",
      issuer: "org",
      subject: "manager",
      delegable: true,
      budget: { cents: 50_000 },
    });
    await shop.grant({
      ...terms,
      grant_id: "task",
      issuer: "manager",
      subject: "bot",
      where: { cents: { max: 2_000 } },
    });
    const refund = {
      action: "refund",
      resource: "orders/{order}",
      arguments: { order: "name", cents: "number" },
      args: { cents: "cents" },
      approval: true,
    };
    here.file("map.json", JSON.stringify({ version: 2, tools: { refund } }));
    const env = { RESIDUALAUTH_LOG: service.url, RESIDUALAUTH_TOKEN: await service.mint("door", "gate", ["shop"]) };
    const gate = here.start(
      [
        ..."gate --stream shop --principal bot --map map.json --approval-timeout 30s --".split(" "),
        process.execPath,
        echoServer,
      ],
      { env, input: null },
    );
    const heard = () =>
      gate.out
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    const send = (message) => gate.child.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
    const answerTo = async (id) => (await until(() => heard().find((message) => message.id === id))).result;
    /** Resolves once the gate has said that the call is waiting. */
    async function call(id, cents, memo = "broken") {
      send({
        id,
        method: "tools/call",
        params: { name: "refund", arguments: { order: "17", cents, memo }, _meta: { progressToken: id } },
      });
      return until(
        () =>
          heard().find((message) => message.id === id || message.params?.progressToken === id) ??
          (gate.child.exitCode && expect.fail(gate.err)),
      );
    }
    async function answer(shown, ...buttons) {
      const card = page
        .getByRole("article")
        .filter({ hasText: shown })
        .filter({ has: page.getByRole("button", { name: "Decline" }) });
      for (const name of buttons) await card.getByRole("button", { name }).click();
    }

    await visit("inbox/shop", await service.mint("manager", "principal", ["shop"]), 390);
    expect((await call(1, 9_000)).params.message).toContain("Waiting for a person");
    await sees('{"cents":9000,"memo":"broken","order":"17"}');
    await answer("9000", "Approve…");
    await inspect(page, "confirm");
    await answer("9000", "Approve once");
    expect((await answerTo(1)).content[0].text).toContain('"cents":9000');
    await sees("Approved and used");
    for (const [id, cents] of [
      [2, 9_000],
      [3, 9_500],
    ]) {
      await call(id, cents);
      await answer(String(cents), "Decline");
      expect(await answerTo(id)).toMatchObject({
        isError: true,
        content: [{ text: expect.stringContaining('declined by "manager"') }],
      });
    }

    // The agent gives up, and its manager approves later. That approval is for no other memo, and ends with the manager.
    await call(4, 7_000);
    send({ method: "notifications/cancelled", params: { requestId: 4 } });
    await answer("7000", "Approve…", "Approve once");
    await sees(/^Approved\.\s*$/);
    expect((await call(5, 7_000, "other")).params.message).toContain("Waiting for a person");
    await shop.revoke({ grant_id: "desk", by: "org" });
    await sees("Approved, and now void");
    expect((await call(6, 7_000)).params.message).toContain("Waiting for a person");
    const { events } = await shop.activity({ outcome: "allow" });
    expect(events.map(({ args }) => args.cents)).toEqual([9_000]);
    await gate.stop("SIGTERM");
  });
});
