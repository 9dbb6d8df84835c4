/** A token is good only where it was meant for. The provider is a double on loopback. */
import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { connect, deskServer, modern, office } from "../support/gateway.ts";
import { freePort, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke } from "../support/streams.ts";
import { browserPath, startBrowser } from "./browser.mjs";

const provider = await generateKeyPair("ES256");
const keySet = { keys: [await exportJWK(provider.publicKey)] };
const iss = "https://idp.example";
const oidc = `--oidc-issuer ${iss} --oidc-jwks jwks.json --oidc-streams acme`;
const files = {
  "jwks.json": JSON.stringify(keySet),
  "map.json": JSON.stringify({ tools: { purge: { action: "edit_doc", resource: "docs/plan" } } }),
};
const s = "/v1/streams/acme";

const sign = (claims) =>
  new SignJWT({ iss, sub: "alice", ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .setIssuedAt()
    .setExpirationTime("1h")
    .sign(provider.privateKey);

/** What the gate's tool says, or the status of the gate's refusal. */
async function through({ url }, token) {
  const { status } = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
  return status === 405 ? JSON.parse(await (await connect(modern, { url, token })).call("purge")) : status;
}

describe("with an audience for each gate", () => {
  let here;
  let gates;
  let first;
  beforeAll(async () => {
    const port = await freePort();
    first = `http://127.0.0.1:${port}/mcp`;
    const audiences = `--oidc-audience ledger --oidc-audience api://ledger --oidc-gate-audience ${first} --oidc-gate-audience api://second`;
    here = await office(`${oidc} ${audiences} --oidc-audience-claim client_id`, files);
    await here.append(grant("g", "org", "alice"), grant("below", "alice", "bob"));
    gates = await Promise.all([
      here.listen("map.json", ["--listen", `${port}`, "--", ...deskServer]),
      here.listen("map.json", ["--audience", "api://second", "--", ...deskServer]),
    ]);
  });
  const atService = async (token) => (await here.service.call("GET", `${s}/grants`, undefined, token)).status;
  const everywhere = (token) => Promise.all([...gates.map((gate) => through(gate, token)), atService(token)]);

  test("each takes only its own", async () => {
    for (const [claims, wanted] of [
      [{ aud: first }, ["purged", 401, 403]],
      [{ aud: `${first}/`, residualauth_role: "auditor" }, ["purged", 401, 403]],
      [{ aud: "api://second" }, [401, "purged", 403]],
      [{ aud: "ledger" }, [401, 401, 200]],
      [{ aud: ["api://ledger", "api://second"] }, [401, "purged", 200]],
      [{ aud: "another" }, [401, 401, 401]],
      // Cognito's access tokens: with no resource asked for, and with one.
      [{ client_id: "ledger", token_use: "access" }, [401, 401, 200]],
      [{ client_id: "ledger", token_use: "access", aud: first }, ["purged", 401, 403]],
      [{ client_id: "another", token_use: "access" }, [401, 401, 401]],
      [{}, [401, 401, 401]],
    ])
      expect.soft(await everywhere(await sign(claims)), JSON.stringify(claims)).toEqual(wanted);
    expect(gates.map(({ err }) => err).join()).not.toContain("share one audience");
  });

  test("a token of our own is good at every gate, unless it names one", async () => {
    expect(await everywhere(await here.service.mint("alice"))).toEqual(["purged", "purged", 200]);
    const { token } = await here.json(`token --principal alice --stream acme --audience ${first}`);
    expect(await everywhere(token)).toEqual(["purged", 401, 403]);
  });

  test("at the service, a gate's token can neither grant, revoke, approve nor look around", async () => {
    const token = await sign({ aud: first });
    const { paths } = await (await here.service.call("GET", "/openapi.json")).json();
    const reached = [];
    for (const [path, methods] of Object.entries(paths)) {
      for (const method of Object.keys(methods).map((name) => name.toUpperCase())) {
        const ask = async (bearer) => {
          const url = path.replace("{stream}", "acme").replace(/\{\w+\}/g, "x");
          const response = await here.service.call(method, url, method === "GET" ? undefined : {}, bearer);
          await response.body?.cancel();
          return response.status;
        };
        if ((await ask(null)) === 401 && (await ask(token)) !== 403)
          reached.push(`${method} ${path.replace("/v1/streams/{stream}", "S")}`);
      }
    }
    expect(reached.sort()).toEqual([
      ...["GET S", "GET S/channel", "GET S/requests/{request}", "GET S/what"],
      ...["POST S/check", "POST S/checks", "POST S/events", "POST S/requests"],
    ]);
    const record = async (event) => (await here.service.call("POST", `${s}/events`, { events: [event] }, token)).status;
    const attempts = ["alice", "bob"].map((actor) => ({ type: "attempt", ...mayEdit(actor) }));
    const events = [grant("wider", "alice", "eve"), revoke("below", "alice"), ...attempts];
    expect(await Promise.all(events.map(record))).toEqual([403, 403, 200, 403]);
    expect((await here.service.call("POST", "/v1/tokens/withdraw", { token }, token)).status).toBe(200);
  });
});

test("one audience for both keeps working, and the service and the gate warn", async () => {
  const aud = "https://gate.example/mcp";
  const here = await office(`${oidc} --oidc-audience ${aud}`, files);
  await here.append(grant("g", "org", "alice"));
  const [gate, token] = [await here.listen("map.json", ["--", ...deskServer]), await sign({ aud })];
  expect(await through(gate, token)).toBe("purged");
  expect((await here.service.call("GET", `${s}/grants`, undefined, token)).status).toBe(200);
  await until(() => [gate, here.service].every(({ err }) => err.includes("--oidc-gate-audience")), 5_000);
  const refusalOf = async (claims) => (await here.service.call("GET", "/v1/me", undefined, await sign(claims))).json();
  expect((await refusalOf({ client_id: aud })).detail).toContain("--oidc-audience-claim client_id");
  expect((await refusalOf({ aud, iss: `${iss}/` })).detail).toContain(
    `is "${iss}/", and the service is set up for "${iss}"`,
  );
  const both = await here.run(`serve --port 0 ${oidc} --oidc-audience ${aud} --oidc-gate-audience ${aud}`);
  expect([both.code, both.err]).toEqual([2, expect.stringContaining("both the service and a gate")]);
});

describe("a provider whose name ends in a slash, and which signs with ES256", () => {
  let issuer;
  beforeAll(async () => {
    const server = createServer(async (request, response) => {
      const { pathname, searchParams } = new URL(request.url, issuer);
      if (pathname === "/authorize") {
        const location = `${searchParams.get("redirect_uri")}?code=c&state=${searchParams.get("state")}`;
        return response.writeHead(302, { location }).end();
      }
      const endpoints = { authorization_endpoint: `${issuer}authorize`, token_endpoint: `${issuer}token` };
      const [access_token, id_token] = await Promise.all(
        ["ledger", "console"].map((aud) => sign({ iss: issuer, aud })),
      );
      const bodies = { "/keys": keySet, "/token": { access_token, id_token, token_type: "Bearer" } };
      response.writeHead(200, { "content-type": "application/json", "access-control-allow-origin": "*" });
      response.end(JSON.stringify(bodies[pathname] ?? { issuer, jwks_uri: `${issuer}keys`, ...endpoints }));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    issuer = `http://127.0.0.1:${server.address().port}/`;
    return () => server.close().closeAllConnections();
  });

  test("is named at the start when the slash is left out", async () => {
    const starting = workplace().serve(`--port 0 --oidc-issuer ${issuer.slice(0, -1)} --oidc-audience ledger`);
    await expect(starting).rejects.toThrow(`calls itself "${issuer}"`);
  });

  test("signs a person in at the console", async ({ skip }) => {
    skip(!browserPath, "it needs Chromium");
    const flags = `--oidc-issuer ${issuer} --oidc-audience ledger --oidc-streams acme --oidc-client-id console`;
    const [{ service }, browser] = await Promise.all([office(flags), startBrowser()]);
    onTestFinished(() => browser.close());
    await service.call("GET", "/v1/sign-in");
    const page = await browser.newPage();
    await page.goto(service.url);
    const signedIn = page.waitForResponse((answer) => answer.url().endsWith("/v1/me") && answer.ok());
    await page.getByRole("button", { name: issuer }).click();
    expect(await (await signedIn).json()).toMatchObject({ principal: "alice" });
  });
});
