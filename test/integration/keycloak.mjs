// A real Keycloak on loopback, from its Maven artifact.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../support/port.mjs";

const version = "26.7.3";
const home = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "residualauth-tests", `keycloak-${version}`);

function majorOf(java) {
  const { stderr } = spawnSync(java, ["-version"], { encoding: "utf8" });
  return Number(/version "(\d+)/.exec(stderr ?? "")?.[1] ?? 0);
}

const installed = existsSync("/usr/lib/jvm") ? readdirSync("/usr/lib/jvm") : [];
const java = ["java", ...installed.map((name) => `/usr/lib/jvm/${name}/bin/java`)].find((each) => majorOf(each) >= 21);
export const noKeycloak = java && spawnSync("mvn", ["-version"]).status === 0 ? null : "it needs Java 21 and Maven";

function fetchOnce() {
  if (existsSync(join(home, "fetched"))) return;
  mkdirSync(home, { recursive: true });
  const artifact = `-Dartifact=org.keycloak:keycloak-quarkus-dist:${version}:tar.gz`;
  execFileSync("mvn", ["-q", "-B", "dependency:copy", artifact, `-DoutputDirectory=${home}`], { cwd: home });
  execFileSync("tar", ["xzf", `keycloak-quarkus-dist-${version}.tar.gz`, "--strip-components=1"], { cwd: home });
  writeFileSync(join(home, "fetched"), "");
}

/** Its database is in memory, so each start has only the master realm. */
export async function startKeycloak() {
  fetchOnce();
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const child = spawn(
    join(home, "bin/kc.sh"),
    ["start-dev", "--db=dev-mem", "--http-host=127.0.0.1", `--http-port=${port}`],
    {
      env: {
        ...process.env,
        JAVA: java,
        JAVA_OPTS_APPEND: "-XX:TieredStopAtLevel=1",
        KC_BOOTSTRAP_ADMIN_USERNAME: "admin",
        KC_BOOTSTRAP_ADMIN_PASSWORD: "admin",
      },
      stdio: ["ignore", "pipe", "pipe"],
      // The script starts Java as its child, so both are ended as one group.
      detached: true,
    },
  );
  let said = "";
  for (const output of [child.stdout, child.stderr]) output.on("data", (text) => (said += text));

  async function token(realm, fields) {
    const response = await fetch(`${url}/realms/${realm}/protocol/openid-connect/token`, {
      method: "POST",
      body: new URLSearchParams(fields),
    });
    if (!response.ok) throw new Error(`Keycloak answered ${response.status}: ${await response.text()}`);
    return response.json();
  }
  const administrator = () =>
    token("master", { grant_type: "password", client_id: "admin-cli", username: "admin", password: "admin" });
  async function admin(method, path, body) {
    const response = await fetch(`${url}/admin/realms${path}`, {
      method,
      headers: { authorization: `Bearer ${(await administrator()).access_token}`, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`Keycloak answered ${response.status} to ${path}: ${text}`);
    return text && JSON.parse(text);
  }
  const stop = async () => child.exitCode === null && process.kill(-child.pid, "SIGKILL") && once(child, "exit");

  for (const started = Date.now(); !(await administrator().catch(() => null)); await sleep(500)) {
    if (child.exitCode === null && Date.now() - started < 600_000) continue;
    await stop();
    throw new Error(`Keycloak did not start.\n${said}`);
  }
  return { url, token, admin, stop };
}
