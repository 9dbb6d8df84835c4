/** Company sign-in against a real Keycloak, and a real browser. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { freePort, sleep, until, workplace } from "../support/processes.ts";
import { browserPath, startBrowser } from "./browser.mjs";
import { noKeycloak, startKeycloak } from "./keycloak.mjs";

const mapper = (protocolMapper, config) => ({
  name: JSON.stringify(config),
  protocol: "openid-connect",
  protocolMapper,
  config: { "access.token.claim": "true", ...config },
});
const audience = (name) => mapper("oidc-audience-mapper", { "included.client.audience": name });
const mappers = [
  audience("ledger"),
  mapper("oidc-group-membership-mapper", { "claim.name": "groups", "full.path": "true" }),
  mapper("oidc-usermodel-realm-role-mapper", { "claim.name": "https://acme\\.example/roles", multivalued: "true" }),
];
const user = (username, more) => ({
  ...{ username, enabled: true, email: `${username}@acme.example`, firstName: username, lastName: "Test" },
  credentials: [{ type: "password", value: "password" }],
  ...more,
});
const realm = (name, consoleUrl) => ({
  realm: name,
  enabled: true,
  roles: { realm: [{ name: "ledger-auditors" }, { name: "gate" }] },
  groups: [{ name: "streams", subGroups: [{ name: "acme" }] }, { name: "payroll" }],
  users: [
    user("alice", { groups: ["/streams/acme", "/payroll"] }),
    user("bob", { groups: ["/streams/acme"], realmRoles: ["ledger-auditors", "gate"] }),
  ],
  clients: [
    { clientId: "ledger" },
    {
      clientId: "app",
      publicClient: true,
      directAccessGrantsEnabled: true,
      protocolMappers: [...mappers, audience("agent")],
    },
    { clientId: "other", publicClient: true, directAccessGrantsEnabled: true },
    {
      clientId: "agent",
      secret: "secret",
      attributes: { "standard.token.exchange.enabled": "true" },
      protocolMappers: mappers,
    },
    {
      clientId: "console",
      publicClient: true,
      redirectUris: [`${consoleUrl}/`],
      webOrigins: ["+"],
      attributes: { "pkce.code.challenge.method": "S256", "access.token.lifespan": "4" },
      protocolMappers: mappers,
    },
  ],
});

describe.skipIf(noKeycloak)(`Keycloak${noKeycloak ? `: ${noKeycloak}` : ""}`, () => {
  let keycloak;
  let service;
  const signIn = (name, username, client_id = "app") =>
    keycloak.token(name, { grant_type: "password", client_id, username, password: "password", scope: "openid" });
  async function me(token) {
    const response = await service.call("GET", "/v1/me", undefined, token.access_token ?? token);
    return response.ok ? response.json() : response.status;
  }

  beforeAll(async () => {
    keycloak = await startKeycloak();
    const [here, port] = [workplace(), await freePort()];
    for (const name of ["staff", "partners"]) await keycloak.admin("POST", "", realm(name, `http://127.0.0.1:${port}`));
    const issuer = (name, more) => ({
      ...{ issuer: `${keycloak.url}/realms/${name}`, audience: "ledger", prefix: `${name}:`, label: name },
      principal_claim: "preferred_username",
      ...more,
    });
    const issuers = [
      issuer("staff", {
        ...{ role_claim: "realm_access.roles", roles: ["ledger-auditors=auditor"], client_id: "console" },
        ...{ streams_claim: "groups", streams_prefix: "/streams/" },
      }),
      issuer("partners", { role_claim: "https://acme.example/roles", streams: ["shared"] }),
    ];
    here.file("issuers.json", JSON.stringify({ issuers }));
    service = await here.serve(`--port ${port} --oidc-config issuers.json`);
    await service.call("PUT", "/v1/streams/acme", { owner: "org", clock: "wall" });
  });
  afterAll(() => keycloak?.stop());

  test("roles and streams come from nested, namespaced and list claims, and two issuers' names stay apart", async () => {
    const seen = [];
    for (const name of ["staff", "partners"])
      for (const username of ["alice", "bob"]) seen.push(await me(await signIn(name, username)));
    expect(seen).toEqual([
      { principal: "staff:alice", role: "principal", streams: ["acme"] },
      { principal: "staff:bob", role: "auditor", streams: ["acme"] },
      { principal: "partners:alice", role: "principal", streams: ["shared"] },
      { principal: "partners:bob", role: "gate", streams: ["shared"] },
    ]);
  });

  test("its ID and refresh tokens, and a token for another audience, are refused", async () => {
    const { id_token, refresh_token } = await signIn("staff", "alice");
    for (const token of [id_token, refresh_token, await signIn("staff", "alice", "other")])
      expect(await me(token)).toBe(401);
  });

  test("an exchanged token has no act claim, and so is the person", async () => {
    const exchanged = await keycloak.token("staff", {
      ...{ grant_type: "urn:ietf:params:oauth:grant-type:token-exchange", client_id: "agent", client_secret: "secret" },
      subject_token: (await signIn("staff", "alice")).access_token,
      subject_token_type: "urn:ietf:params:oauth:token-type:access_token",
    });
    expect(await me(exchanged)).toEqual({ principal: "staff:alice", role: "principal", streams: ["acme"] });
  });

  test("one of its tokens can be withdrawn, and all of a person's so far", async () => {
    const [leaked, other] = [await signIn("partners", "alice"), await signIn("partners", "alice")];
    await service.call("POST", "/v1/tokens/withdraw", { token: leaked.access_token });
    expect([await me(leaked), await me(other)]).toMatchObject([401, { principal: "partners:alice" }]);
    await service.call("POST", "/v1/tokens/withdraw", { principal: "partners:alice" });
    const fresh = await signIn("partners", "alice");
    expect([await me(other), await me(fresh)]).toMatchObject([401, { principal: "partners:alice" }]);
  });

  test.skipIf(!browserPath)("the console signs in with PKCE, keeps its place, and renews its token", async () => {
    const browser = await startBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.goto(`${service.url}/?code=forged&state=x`);
    expect(await page.getByRole("alert").textContent()).toContain("not begun in this tab");
    await page.goto(`${service.url}/#/streams`);
    await page.getByRole("button", { name: "Continue with staff" }).click();
    await page.locator("#username").fill("bob");
    await page.locator("#password").fill("password");
    await page.locator("#kc-login").click();
    await page.getByText("staff:bob, auditor").waitFor();
    expect(page.url()).toBe(`${service.url}/#/streams`);
    const first = await page.evaluate(() => sessionStorage.getItem("token"));
    while ((await me(first)) !== 401) await sleep(200);
    await page.reload();
    await page.getByRole("link", { name: "acme" }).waitFor();
    await page.getByRole("button", { name: "Sign out" }).first().click();
    expect(await page.evaluate(() => Object.keys(sessionStorage))).toEqual(["id"]);
  });

  test("after a key rotation, old and new tokens work with no restart", async () => {
    const before = await signIn("staff", "alice");
    await keycloak.admin("POST", "/staff/components", {
      ...{ name: "newer", providerId: "rsa-generated", providerType: "org.keycloak.keys.KeyProvider" },
      config: { priority: ["200"] },
    });
    const after = await signIn("staff", "alice");
    expect(after.access_token.split(".")[0]).not.toBe(before.access_token.split(".")[0]);
    await until(async () => (await me(after)).principal === "staff:alice", 10_000);
    expect(await me(before)).toMatchObject({ principal: "staff:alice" });
  });
});
