import { expect, test } from "vitest";
import { launch, main, workplace } from "../support/processes.ts";
import { attempt, grant, jsonl } from "../support/streams.ts";

test("a review's commands run in a shell whatever the names hold, and mend what it found", async () => {
  const here = workplace();
  const odd = `-x'; touch hacked; $(touch hacked) "`;
  const terms = { resource: "a b/*", where: { to: { in: ["o'x"] } }, budget: { calls: 9 }, period: "1d" };
  const events = [grant(odd, "org", odd, terms), attempt(odd, { resource: "a b/c", args: { to: "o'x" } })];
  await here.run("ingest - --stream s --owner org --clock wall", { input: jsonl(events) });
  for (const kind of ["wider_than_use", "endless"]) {
    const [finding] = (await here.json("review --stream s")).findings;
    const script = `residualauth() { "${process.execPath}" "${main}" "$@"; }; ${finding.command} && test ! -e hacked`;
    expect([finding.kind, await launch("bash", ["-c", script], { cwd: here.cwd }).done]).toMatchObject([
      kind,
      { code: 0 },
    ]);
  }
  expect((await here.json("review --stream s")).findings).toEqual([]);
  const { grants } = await here.json("show residual --stream s");
  expect(grants).toMatchObject([{ resource: "a b/c", actions: ["edit_doc"], remaining: { calls: 8 } }]);
});

test("a principal sees only its own business, and a sheet of activity keeps text as text", async () => {
  const service = await workplace().serve();
  const s = "/v1/streams/acme";
  await service.call("PUT", s, { owner: "org" });
  const events = [grant("hers", "org", "ann"), grant("bots", "ann", "bot"), grant("his", "org", "bob")];
  await service.call("POST", `${s}/events`, { events: [...events, attempt("bot", { tool: "=1+1" }), attempt("bob")] });
  const token = await service.mint("ann");
  const get = (path) => service.call("GET", `${s}/${path}`, undefined, token);
  const actors = async (query) => (await (await get(`activity?${query}`)).json()).events?.map(({ actor }) => actor);
  expect([await actors(""), await actors("grant=hers"), await actors("grant=bots")]).toEqual([[], ["bot"], ["bot"]]);
  for (const query of ["actor=bob", "grant=his", "grant=none"])
    expect((await get(`activity?${query}`)).status).toBe(403);
  expect((await (await get("review")).json()).findings.map(({ grant_id }) => grant_id)).toEqual(["hers"]);
  expect(await (await get("activity?grant=hers&format=csv")).text()).toMatch(/^seq,time.*\n4,4,allow,bot,,'=1\+1,/);
});
