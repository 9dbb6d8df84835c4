/** Release 0.1.0 itself, beside this one, on one log. */
import { beforeAll, describe, expect, test } from "vitest";
import { adminToken, launch, until, workplace } from "../support/processes.ts";
import { attempt, grant, jsonl, mayEdit, randomStream, revoke } from "../support/streams.ts";
import { firstRelease, noRelease } from "./release.mjs";

describe.skipIf(noRelease)(`beside 0.1.0${noRelease ? ` (skipped: ${noRelease})` : ""}`, () => {
  let oldMain;
  beforeAll(() => {
    oldMain = firstRelease();
  });
  const old = ({ cwd }, command, options) =>
    launch(process.execPath, [oldMain, ...command.split(" ")], { cwd, ...options });

  test("its log and snapshot open whole, with the same digest and hash chain, and its signed head verifies", async () => {
    const here = workplace();
    const { policy, events } = randomStream(4, 300);
    const calls = Array.from({ length: 21_000 }, (_, n) => attempt("ann", { id: `k${n}` }));
    await old(here, "ingest - --stream s", { input: jsonl([{ type: "policy", ...policy }, ...events, ...calls]) }).done;
    const head = (await old(here, "head --stream s --json").done).out;
    for (const command of ["show residual --at 300", "show ledger", "export --format csv", "show ledger --at 200"]) {
      const line = `${command} --stream s${command.includes("csv") ? "" : " --json"}`;
      expect((await here.run(line)).out, command).toBe((await old(here, line).done).out);
    }
    here.file("head.json", head);
    here.file("keys.json", (await old(here, "keys --json").done).out);
    expect((await here.run("verify --stream s --head head.json --key keys.json")).code).toBe(0);
    expect(await here.json("attempt --stream s ann edit_doc docs/plan --id k0")).toMatchObject({ seq: 301 });
  });

  test("an old node shares plain events, and allows nothing in a stream once it meets a grant with terms", async () => {
    const here = workplace();
    const running = old(here, "serve --port 0", { env: { RESIDUALAUTH_ADMIN_TOKEN: adminToken } });
    const url = await until(() => /listening on (\S+)/.exec(running.out)?.[1]);
    const node = await here.serve();
    const askOld = async (path, body) => {
      const headers = { authorization: `Bearer ${adminToken}` };
      const response = await fetch(`${url}/v1/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
      return { status: response.status, ...(await response.json()) };
    };
    const append = (...events) => node.call("POST", "/v1/streams/acme/events", { events });
    await node.call("PUT", "/v1/streams/acme", { owner: "org" });
    await append(grant("g", "org", "ann"), grant("h", "org", "bob"), revoke("h"));
    expect(await askOld("streams/acme/check", mayEdit("ann"))).toMatchObject({ allowed: true });
    const { token } = await askOld("tokens", { principal: "ann", streams: ["acme"] });
    expect((await node.call("POST", "/v1/streams/acme/check", mayEdit("ann"), token)).status).toBe(200);

    await append(grant("small", "org", "cy", { budget: { calls: 1 } }));
    for (const actor of ["ann", "cy"]) {
      for (const [route, body] of [
        ["check", mayEdit(actor)],
        ["events", { events: [attempt(actor)] }],
      ]) {
        const { status, ...refusal } = await askOld(`streams/acme/${route}`, body);
        expect([status >= 400, JSON.stringify(refusal)]).toEqual([true, expect.stringMatching(/format 2/)]);
      }
    }
    expect((await old(here, "check --stream acme cy edit_doc docs/plan").done).code).toBe(2);
    await Promise.all([running.stop(), node.stop()]);
  });
});
