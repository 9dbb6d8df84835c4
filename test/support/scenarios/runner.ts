/**
 * Runs test/services/scenarios.json through one surface. python/tests/test_scenarios.py runs it through Python.
 *
 * A scenario begins with the grants named in `given`. A step calls a method `as` someone, and `gives` part of an answer
 * or `fails` with a code and a message that `says` something. `keep` names its answer: later steps read it as
 * `$name.field`, and can act as it if it has a token. A step that is `about` a token tests what that token may do.
 * A `guard` step calls a guarded tool, and gives whether it `ran` and the codes with which it was `denied`. Its
 * `while_waiting` steps are taken while it waits for an approval, and its `while_running` steps while the tool runs.
 *
 * A surface is a table with a row for each call that it has: `run` does the step, unless `can` says no. Any other step
 * is set up through the library's client, and counted. A row's `shows` then looks for its result on the surface.
 */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Client } from "../../../services/client/index.ts";
import { adminToken } from "../processes.ts";

const file = JSON.parse(readFileSync(new URL("../../services/scenarios.json", import.meta.url), "utf8"));
export const { policy, scenarios } = file;

const withInner = (step) => [step, ...(step.while_waiting ?? step.while_running ?? [])];
const allSteps = scenarios.flatMap(({ steps }) => steps.flatMap(withInner));
export const stepCount = allSteps.length;
export const calls = [...new Set(allSteps.map(({ call }) => call))];

/** Whether an object has no fields but these. */
export const hasOnly = (object, ...fields) => Object.keys(object ?? {}).every((field) => fields.includes(field));

/** The reasons in a denial's text, for the surfaces that give no more than that. */
export const reasonsIn = (text) =>
  [...text.matchAll(/\b([A-Z][A-Z_]{6,}): (?:[^;]*?grant ([\w~-]+))?/g)].map(([, code, grant_id]) => ({
    code,
    grant_id,
  }));

async function guard(stream, step, meanwhile) {
  let [ran, others] = [false];
  const tool = async ({ signal }) => {
    ran = true;
    if (!step.while_running) return;
    others = meanwhile();
    await Promise.all([others, once(signal, "abort")]);
    signal.throwIfAborted();
  };
  const approval = step.while_waiting && { timeout: "60s", onWaiting: () => (others ??= meanwhile()) };
  const reasons = await stream
    .guard(tool, step.args, { approval })()
    .then(
      () => [],
      (error) => (error.code === "DENIED" ? error.reasons : Promise.reject(error)),
    );
  await others;
  return { ran, denied: reasons.map(({ code }) => code) };
}

/** A step on what `open` or `Client` gives. */
export function onConnection(connection, step, { stream: name, meanwhile }) {
  const [stream, { call, args }] = [connection.stream(name), step];
  const { id, ...answer } = args;
  if (call === "guard") return guard(stream, step, meanwhile);
  if (["approve", "decline", "getRequest"].includes(call)) return stream[call](id, answer);
  return (call in connection ? connection : stream)[call](args);
}

export function overHttp(step, place) {
  const client = new Client({ url: place.url, token: place.token });
  onTestFinished(() => client.close());
  return onConnection(client, step, place);
}

let streams = 0;

/** Gives how many steps the surface `did` itself, how many were `setUp` for it, and how many of those it has `shown`. */
export async function runScenario(service, { rows, begin, afterSetUp }, { given, steps }) {
  const stream = `s${streams++}`;
  const admin = new Client({ url: service.url, token: adminToken });
  onTestFinished(() => admin.close());
  const owner = await admin.create(stream, policy);
  for (const name of given) expect(await owner.grant(file.grants[name])).toMatchObject({ outcome: "accepted" });
  const kept = { admin: { token: adminToken } };
  for (const name of file.principals) kept[name] = { token: await admin.mint(name, { streams: [stream] }) };
  const scene = { url: service.url, stream, owner, ...(await begin?.(owner)) };
  const counts = { did: 0, setUp: 0, shown: 0 };
  const fill = (_key, value) =>
    typeof value === "string" && value.startsWith("$")
      ? value
          .slice(1)
          .split(".")
          .reduce((part, field) => part[field], kept)
      : value;

  async function take(written) {
    const { while_waiting, while_running, ...own } = written;
    const step = { ...written, ...JSON.parse(JSON.stringify(own), fill) };
    const meanwhile = () => takeAll(while_waiting ?? while_running);
    const place = { ...scene, token: kept[step.as].token, meanwhile };
    const row = rows[step.call];
    const isOwn = row?.run !== undefined && (row.can?.(step) ?? true);
    const label = JSON.stringify(own);
    counts[isOwn ? "did" : "setUp"]++;
    const answer = (async () => (isOwn ? row.run : overHttp)(step, place))();
    if (step.fails) {
      const { says, ...fields } = step.fails;
      const error = await answer.then(
        () => expect.fail(`${label} did not fail`),
        (refusal) => refusal,
      );
      expect(error.message, label).toContain(says);
      if (!(error instanceof TextRefusal)) expect(error, label).toMatchObject(fields);
    } else expect(await answer, label).toMatchObject(step.gives ?? {});
    if (step.keep) kept[step.keep] = await answer;
    if (isOwn) return;
    await afterSetUp?.(place);
    if (step.fails || row?.shows === undefined) return;
    await row.shows(step, await answer, place);
    counts.shown++;
  }
  async function takeAll(list) {
    for (const step of list) await take(step);
  }
  await takeAll(steps);
  return counts;
}

/** A refusal on a surface for people, which has words and no code. */
export class TextRefusal extends Error {}

/** A test for each scenario, and one that holds the surface to the `least` that it must do and show itself. */
export function testScenarios(serviceOf, surface) {
  const counted = [];
  test.for(scenarios)("$name", async (scenario) => {
    counted.push(await runScenario(serviceOf(), surface, scenario));
  });
  test(`it does at least ${surface.least.did} steps itself, and every other is set up`, ({ skip }) => {
    skip(counted.length < scenarios.length, "not every scenario has passed in this run");
    const sum = (field) => counted.reduce((all, counts) => all + counts[field], 0);
    expect(sum("did") + sum("setUp")).toBe(stepCount);
    for (const [field, least] of Object.entries(surface.least)) expect(sum(field), field).toBeGreaterThanOrEqual(least);
  });
}
