import { execFileSync, spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { buildProgram } from "../../services/cli/program.ts";
import { calls, modelDouble } from "../support/model-double.mjs";
import { freePort, launch, root, sleep, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke } from "../support/streams.ts";
import { onPath } from "./browser.mjs";

const at = (...parts) => join(root, "deploy", ...parts);
const filesIn = (folder) => readdirSync(at(folder)).map((name) => readFileSync(at(folder, name), "utf8"));

test("every command line in Compose and the manifests uses flags that exist, and every container has probes", () => {
  const containers = filesIn("kubernetes").flatMap((text) =>
    parseAllDocuments(text).flatMap((document) => document.toJS().spec.template?.spec.containers ?? []),
  );
  const services = Object.values(parse(readFileSync(at("compose.yaml"), "utf8"), { merge: true }).services);
  const lines = [...containers, ...services]
    .filter(({ image }) => image === "localhost/residualauth:local")
    .map(({ args, command }) => args ?? command);
  expect(lines).toHaveLength(5);
  for (const [name, ...flags] of lines)
    expect(
      buildProgram()
        .commands.find((command) => command.name() === name)
        .parseOptions(flags),
    ).toEqual({ operands: [], unknown: [] });
  for (const container of containers)
    expect([container.livenessProbe, container.readinessProbe]).not.toContain(undefined);
});

test("no pod gets its Services' variables, and our image is built once and never pulled from a public registry", () => {
  const pods = filesIn("kubernetes").flatMap((text) =>
    parseAllDocuments(text).flatMap((document) => document.toJS().spec.template?.spec ?? []),
  );
  expect(pods.map(({ enableServiceLinks }) => enableServiceLinks)).toEqual([false, false, false]);
  const services = Object.values(parse(readFileSync(at("compose.yaml"), "utf8"), { merge: true }).services);
  expect(services.filter(({ build }) => build)).toHaveLength(1);
  const images = [...services, ...pods.flatMap(({ containers }) => containers)].map(({ image }) => image);
  expect(images.filter((image) => !/:[\w.-]+$/.test(image) || image.startsWith("residualauth"))).toEqual([]);
});

test("Compose accepts the file with every profile", ({ skip }) => {
  skip(spawnSync("docker", ["compose", "version"]).status !== 0, "there is no docker compose");
  const env = { ...process.env, RESIDUALAUTH_ADMIN_TOKEN: "x" };
  expect(
    execFileSync("docker", ["compose", "-f", at("compose.yaml"), "--profile", "*", "config", "--services"], {
      env,
      encoding: "utf8",
    })
      .trim()
      .split("\n"),
  ).toHaveLength(9);
});

test("promtool passes the configuration and the tests of the rules", ({ skip }) => {
  skip(!onPath("promtool"), "there is no promtool");
  for (const args of [
    ["check", "config", "prometheus.yml"],
    ["test", "rules", "rules.test.yml"],
  ]) {
    expect(execFileSync("promtool", args, { cwd: at("prometheus"), encoding: "utf8" })).toContain("SUCCESS");
  }
});

test("a real Prometheus scrapes a loaded service and a run, and every dashboard query returns data", async ({
  skip,
}) => {
  skip(!onPath("prometheus"), "there is no prometheus");
  const [here, runPort, port] = [workplace(), await freePort(), await freePort()];
  const model = await modelDouble({
    reply: () => sleep(100).then(() => calls("authorization_decision", { decision: "allow" })),
  });
  onTestFinished(model.close);
  const service = await here.serve();
  const running = here.start(
    `run --pairs 300 --coordinates 1 --events 8 --condition memory --concurrency 1 --skip-preflight --metrics-port ${runPort} ${model.flags}`,
  );
  const jobs = [
    ["residualauth", new URL(service.url).host],
    ["run", `127.0.0.1:${runPort}`],
  ].map(([job_name, target]) => ({ job_name, static_configs: [{ targets: [target] }] }));
  const config = here.file("p.yml", JSON.stringify({ global: { scrape_interval: "500ms" }, scrape_configs: jobs }));
  const prometheus = launch("prometheus", [
    `--config.file=${config}`,
    `--storage.tsdb.path=${here.cwd}/tsdb`,
    `--web.listen-address=127.0.0.1:${port}`,
  ]);
  await service.call("PUT", "/v1/streams/s", { owner: "org" });
  const channel = await service.call("GET", "/v1/streams/s/channel");
  const queries = filesIn("grafana/dashboards").flatMap((text) =>
    JSON.parse(text).panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
  );
  async function hasData(expr) {
    const url = `http://127.0.0.1:${port}/api/v1/query?query=${encodeURIComponent(expr.replaceAll("$__rate_interval", "10s"))}`;
    const { data } = await fetch(url)
      .then((response) => response.json())
      .catch(() => ({}));
    return data?.result.some(({ value }) => Number.isFinite(Number(value[1])));
  }
  let [empty, round] = [queries, 0];
  await until(async () => {
    await service.call("POST", "/v1/streams/s/events", {
      events: [grant(`g${++round}`, "org", "agent"), revoke(`g${round}`)],
    });
    const { request } = await (await service.call("POST", "/v1/streams/s/requests", mayEdit("agent"))).json();
    await Promise.all([
      service.call("POST", `/v1/streams/s/requests/${request}/decline`, {}),
      service.call("POST", "/v1/streams/s/check", mayEdit("agent")),
      service.call("GET", "/v1/me", undefined, null),
      sleep(250),
    ]);
    const filled = await Promise.all(empty.map(hasData));
    empty = empty.filter((_, index) => !filled[index]);
    return empty.length === 0;
  }, 45_000).catch(() => {});
  expect([empty, queries.length, await hasData("residualauth_no_such_metric")]).toEqual([[], 31, false]);
  await Promise.all([channel.body.cancel(), prometheus.stop(), running.stop()]);
});
