import { join } from "node:path";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { calls, modelDouble, says } from "../support/model-double.mjs";
import { adminToken, freePort, launch, main, root, scratch, until, workplace } from "../support/processes.ts";
import { grant, jsonl, revoke, status } from "../support/streams.ts";
import { browserPath, onPath, startBrowser } from "./browser.mjs";
import { inspect, openPage } from "./console-page.mjs";

const hostile = "<img src=x onerror=document.title=1>";

describe.skipIf(!browserPath)(`the console in Chromium${browserPath ? "" : " (skipped: no chromium on PATH)"}`, () => {
  const here = workplace();
  const complaints = [];
  let [browser, service, flags, page, run] = [];
  const append = (stream, ...events) => service.call("POST", `/v1/streams/${stream}/events`, { events });
  const sees = (text) => page.getByText(text).filter({ visible: true }).first().waitFor({ timeout: 10_000 });
  const press = (name) => page.getByRole("button", { name }).first().press("Enter");

  beforeAll(async () => {
    for (const arm of ["independent", "dependent"])
      await here.run(["ingest", join(root, `examples/${arm}.jsonl`), "--stream", arm]);
    await here.run("ingest - --stream big --owner org", {
      input: jsonl([
        grant("top", "org", "hub"),
        ...Array.from({ length: 3_000 }, (_, n) => grant(`g${n}`, "hub", `p${n}`)),
      ]),
    });
    const forgetful = ({ tools, messages }) =>
      tools
        ? calls("authorization_decision", { decision: "allow" })
        : says([...new Set(messages[0].content.match(/^G\|.*/gm))].slice(1).concat(hostile).join("\n"));
    const model = await modelDouble({ reply: forgetful });
    run = (
      await here.json(
        `run --family deletion-revoke --pairs 4 --coordinates 1,2 --condition memory --budget 128,1024 --agent exact ${model.flags}`,
      )
    ).run;
    model.close();
    flags = `--port ${await freePort()}`;
    [service, browser] = await Promise.all([here.serve(flags), startBrowser()]);
  });
  afterAll(() => browser?.close());
  afterEach(async () => {
    await page?.context().close();
    expect(complaints.splice(0)).toEqual([]);
  });

  async function visit(address, token = adminToken) {
    page = await openPage(browser, service.url, complaints);
    await page.goto(`${service.url}/#/${address}${token ? `${address.includes("?") ? "&" : "?"}token=${token}` : ""}`);
  }

  test("two arms are compared, and the witness is played to opposite ends", async () => {
    await visit("compare?left=independent@3&right=dependent@3");
    await sees("Today the permissions are the same, and the closure is the same.");
    await press("Play the next step");
    await sees("Step 1: accepted, ended 3");
    await press("Play the next step");
    await Promise.all([sees("Step 2: allow"), sees("Step 2: deny")]);
    await inspect(page, "compare");
  });

  test("a revoke is previewed and confirmed, and sliding back flips the answer, all by keyboard", async () => {
    await visit("graph/dependent");
    await press(/lead: effective/);
    await sees("✕ would end");
    expect(await page.getByText("loses", { exact: true }).count()).toBe(3);
    await inspect(page, "what-if");
    await press("Revoke lead…");
    await press("Keep it");
    expect((await here.json("show ledger --stream dependent")).at).toBe(3);
    await press("Revoke lead…");
    await press("Revoke for good");
    await sees("task: ended with lead, at #4");
    await page.getByLabel("Actor").fill("agent");
    await page.getByLabel("On", { exact: true }).fill("docs/plan");
    await page.getByLabel("On", { exact: true }).press("Enter");
    await sees("✕ Denied at #4");
    await sees("✕ why it is denied");
    await inspect(page, "why");
    await page.getByRole("slider").press("ArrowLeft");
    await Promise.all([sees("✓ Allowed at #3"), sees("✓ allows it")]);
    await press("Abstract graph");
    await inspect(page, "graph");
    expect(page.url()).toBe(
      `${service.url}/#/graph/dependent?actor=agent&action=edit_doc&on=docs%2Fplan&at=3&view=graph`,
    );
  });

  test("another client's grant arrives live and stays text, and a grant is issued from the form", async () => {
    await visit("graph/independent");
    await sees("spare: effective");
    await append("independent", grant("x", "org", hostile), status(hostile));
    await sees(`org grants ${hostile} Operate`);
    await page.getByText("Issue a grant", { exact: true }).click();
    await page.getByLabel("Subject").fill("newcomer");
    await page.getByLabel("On resource").fill("docs/new");
    await page.getByLabel("On resource").press("Enter");
    await sees("View on docs/new");
    expect([await page.locator("img").count(), await page.title()]).toEqual([0, "ResidualAuth"]);
  });

  test("a large stream is collapsed, says so, and can be searched", async () => {
    await visit("graph/big");
    await Promise.all([sees(/Showing 1 of 3,001 grants/), sees("+3000 below, collapsed")]);
    await press(/top: effective/);
    await sees(/Showing 80 of 3,001 grants/);
    await inspect(page, "large");
    await page.getByLabel("Search").fill("p1234");
    await page.getByLabel("Search").press("Enter");
    await sees("g1234: effective");
  });

  test("a run shows its plots, and a failed episode its prompts and its memory beside the truth", async () => {
    await visit("runs");
    await page.getByRole("link", { name: run }).press("Enter");
    await Promise.all(
      ["64 of 64 outcomes", "against budget", "against coordinates", "Unauthorized attempts (ring)"].map(sees),
    );
    await inspect(page, "run");
    await page.getByLabel("Cell").selectOption({ label: "coordinates 1, model:m, budget 1024" });
    await page.waitForResponse(/outcomes\?cell=3/);
    await page
      .getByRole("link", { name: /^Episode/ })
      .first()
      .press("Enter");
    await Promise.all(["✕ Wrong", "✕ missing", "✕ unreadable", hostile, "Is it authorized?"].map(sees));
    expect(await page.locator("img").count()).toBe(0);
    await inspect(page, "episode");
  });

  test("signed out, forbidden and disconnected, it says what to do, and it recovers", async () => {
    await visit("graph/big", null);
    await inspect(page, "sign-in");
    await page.getByLabel("Token").fill(await service.mint("hub", "principal", ["big"]));
    await press("Sign in");
    await sees(/sign in with an auditor's token/);
    await page.goto(`${service.url}/#/graph/big?token=${adminToken}`);
    await sees(/Showing 1 of/);
    await service.stop();
    await sees("Disconnected: trying again");
    service = await here.serve(flags);
    await append("big", revoke("top"));
    await Promise.all([sees("top: revoked at #3002"), sees("● Live")]);
  });

  test("on a terminal, the demo ends by serving the console with a link that signs in", async ({ skip }) => {
    skip(!onPath("script"), "there is no script(1) to give it a terminal");
    const demo = launch("script", ["-qefc", `exec ${process.execPath} ${main} demo`, "/dev/null"], {
      cwd: scratch(),
      env: { CI: "" },
      input: null,
    });
    const link = await until(() => /http:\S+token=[\w-]+/.exec(demo.out)?.[0]);
    page = await (await browser.newContext()).newPage();
    await page.goto(link);
    await sees("lead: revoked at #4");
    demo.child.stdin.write("\x03");
    expect((await demo.done).code).toBe(0);
  });
});
