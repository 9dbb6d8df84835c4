/** Tokens on nodes whose clocks disagree, or are set back. */
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { renameSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { openLog } from "../../processors/log/open.ts";
import { KeyRing } from "../../services/identity/keys.ts";
import { providerKeys } from "../../services/identity/provider-keys.ts";
import { TokenRegister } from "../../services/identity/register.ts";
import { root, sleep, until, workplace } from "../support/processes.ts";
import { grant } from "../support/streams.ts";

const here = workplace();
const hourMs = 3_600_000;
const skewFile = join(here.cwd, "skew");
const env = { NODE_OPTIONS: `--import ${join(root, "test/support/skewed-clock.mjs")}`, SKEW_FILE: skewFile };
const setSkew = (ms) => renameSync(here.file("next-skew", String(ms)), skewFile);
let right;
let wrong;

beforeAll(async () => {
  setSkew(0);
  right = await here.serve();
  wrong = await here.serve("--port 0 --rate-limit 50", { env });
  await right.call("PUT", "/v1/streams/acme", { owner: "org" });
});

const statusOf = async (token, node) => (await node.call("GET", "/v1/me", undefined, token)).status;
const onBoth = (token) => Promise.all([statusOf(token, right), statusOf(token, wrong)]);
const withdrawAll = (node, principal) => node.call("POST", "/v1/tokens/withdraw", { principal });
const mint = (node, principal) => node.mint(principal, "principal", ["acme"], "24h");

test.for([3_000, hourMs, -hourMs])("with a clock off by %i ms, the log orders minting and withdrawing", async (ms) => {
  setSkew(ms);
  const [a, b] = [`a${ms}`, `b${ms}`];
  await right.call("POST", "/v1/streams/acme/events", { events: [grant(a, "org", a)] });
  const typed = await here.json(`token --principal ${a} --stream acme --ttl 24h`, { env });
  const before = [await mint(wrong, a), await mint(right, b), typed.token];
  const child = await right.call("POST", "/v1/streams/acme/delegate", { name: "child" }, before[0]);
  before.push((await child.json()).token);
  for (const token of before) expect(await onBoth(token)).toEqual([200, 200]);
  await Promise.all([withdrawAll(right, a), withdrawAll(wrong, b)]);
  for (const token of before) expect(await onBoth(token)).toEqual([401, 401]);
  for (const token of [await mint(wrong, a), await mint(right, b)]) expect(await onBoth(token)).toEqual([200, 200]);
});

test("a token that was minted with no sight of the log counts as older than every withdrawal", async () => {
  setSkew(hourMs);
  const blind = { env: { ...env, RESIDUALAUTH_KEYS: `${here.log}-keys.json` } };
  const { out, err } = await here.run("token --principal blind --stream acme --log absent.db", blind);
  expect([await statusOf(out.trim(), right), err]).toEqual([200, expect.stringContaining("ever withdrawn")]);
  await withdrawAll(right, "blind");
  expect(await statusOf(out.trim(), right)).toBe(401);
});

test("tokens of earlier releases go by their time, and a listed one from a fast clock is withdrawn too", async () => {
  setSkew(0);
  const log = await openLog(here.log);
  onTestFinished(() => log.close());
  const { kid, privateKey } = new KeyRing(here.log, {}).signing;
  async function oldToken(t) {
    const [id, bearer, expires] = [randomUUID(), { role: "principal", streams: ["acme"] }, t + hourMs];
    await new TokenRegister(log).minted({ t, by: null, id, principal: "old", ...bearer, expires, grant_id: null });
    const times = { iat: Math.floor(t / 1000), exp: Math.ceil(expires / 1000) };
    return new SignJWT({ iss: "residualauth", aud: "residualauth:token:1", sub: "old", jti: id, ...bearer, ...times })
      .setProtectedHeader({ alg: "EdDSA", kid })
      .sign(privateKey);
  }
  const before = [await oldToken(Date.now()), await oldToken(Date.now() + hourMs)];
  for (const token of before) expect(await onBoth(token)).toEqual([200, 200]);
  await withdrawAll(right, "old");
  for (const token of before) expect(await onBoth(token)).toEqual([401, 401]);
  expect(await onBoth(await oldToken(Date.now()))).toEqual([200, 200]);
});

test("a log that has lost its tail still withdraws a token that was minted after what it lost", async () => {
  await here.json(["copy", here.log, "behind.db"]);
  await Promise.all([withdrawAll(right, "moved"), withdrawAll(right, "other")]);
  const token = await mint(right, "moved");
  const restored = await here.serve("--port 0 --log behind.db", {
    env: { RESIDUALAUTH_KEYS: `${here.log}-keys.json` },
  });
  expect(await statusOf(token, restored)).toBe(200);
  await withdrawAll(restored, "moved");
  expect(await statusOf(token, restored)).toBe(401);
});

test("when the clock is set back, a token in use still expires, and its rate still refills", async () => {
  setSkew(0);
  const busy = await mint(wrong, "busy");
  let brief;
  await until(async () => {
    brief = await wrong.mint("brief", "principal", ["acme"], "1s");
    return (await statusOf(brief, wrong)) === 200;
  });
  const channel = (await wrong.call("GET", "/v1/streams/acme/channel", undefined, brief)).text();
  await statusOf(busy, wrong);
  setSkew(-hourMs);
  await until(async () => (await Promise.all(Array.from({ length: 60 }, () => statusOf(busy, wrong)))).includes(429));
  await sleep(2_100);
  expect([await statusOf(brief, wrong), await statusOf(busy, wrong)]).toEqual([401, 200]);
  await channel;
});

test("when the clock is set back, a provider's new key is still fetched, and its old one dropped", async () => {
  const keyNamed = async (kid) => ({ ...(await exportJWK((await generateKeyPair("ES256")).publicKey)), kid });
  let key = await keyNamed("old");
  const server = createServer((_, response) => response.end(JSON.stringify({ keys: [key] })));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const keyFor = providerKeys("https://idp.example", `http://127.0.0.1:${server.address().port}`, () => {});
  const knows = (kid) => keyFor({ alg: "ES256", kid }, {}).then(Boolean, () => false);
  expect(await knows("old")).toBe(true);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() - hourMs, shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  key = await keyNamed("new");
  await until(() => knows("new"), 10_000);
  expect(await knows("old")).toBe(false);
});
