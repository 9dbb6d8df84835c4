/** The built command line, run as real processes in folders of their own. */
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";

export { freePort } from "./port.mjs";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const main = join(root, "dist/services/cli/main.js");
export const adminToken = "an-administrator-token-for-tests";
export const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith("RESIDUALAUTH_")),
);

const children = new Set();
const folders = [];
afterAll(async () => {
  await Promise.all([...children].map((child) => child.kill("SIGKILL") && once(child, "exit")));
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

export function scratch() {
  folders.push(mkdtempSync(join(tmpdir(), "ra-test-")));
  return folders.at(-1);
}

/** The folder of a cached virtual environment with these packages. */
export const pythonTools = (name, ...packages) =>
  execFileSync("bash", [join(root, "scripts/python-tools.sh"), name, ...packages], { encoding: "utf8" }).trim();

/** The folder of the official Python MCP client and servers. */
export const mcpPython = () =>
  join(pythonTools("mcp", "mcp==2.4.0", "mcp-server-git==2026.10.19", "mcp-server-fetch==2026.10.24"), "bin");

/** Inspect, with our Python package installed so that its tasks are found by name. */
export const inspectTools = () =>
  pythonTools("inspect", "--no-compile", "inspect-ai==0.3.298", "openai==3.74.1", "--editable", join(root, "python"));

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export async function until(holds, patienceMs = 30_000) {
  for (const started = Date.now(); Date.now() - started < patienceMs; await sleep(15)) {
    const value = await holds();
    if (value) return value;
  }
  throw new Error(`never came true: ${holds}`);
}

export function launch(program, args, { env, cwd, input } = {}) {
  const child = spawn(program, args, { cwd, env: { ...cleanEnv, ...env } });
  children.add(child);
  child.on("exit", () => children.delete(child)).on("error", () => children.delete(child));
  const running = { child, out: "", err: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (running.out += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (running.err += text));
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  running.done = once(child, "close").then(([code]) => ({
    code,
    out: running.out,
    err: running.err,
    get lines() {
      return running.out
        .split("\n")
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    },
  }));
  running.stop = (signal = "SIGKILL") => {
    child.kill(signal);
    return running.done;
  };
  return running;
}

/** A command is a list of words, or a line that is split at spaces. */
export function workplace(env = {}) {
  const cwd = scratch();
  const start = (command, options = {}) =>
    launch(process.execPath, [main, ...(Array.isArray(command) ? command : command.split(" "))], {
      ...options,
      cwd,
      env: { ...env, ...options.env },
    });
  const run = (command, options) => start(command, options).done;
  return {
    cwd,
    log: join(cwd, ".residualauth/log.db"),
    start,
    run,
    /** The first line of JSON, from a command that must not end in an error. */
    async json(command, options) {
      const result = await run(Array.isArray(command) ? [...command, "--json"] : `${command} --json`, options);
      if (result.code === 2) throw new Error(result.err);
      return result.lines[0];
    },
    file(name, content) {
      writeFileSync(join(cwd, name), content);
      return join(cwd, name);
    },
    async serve(flags = "--port 0", options = {}) {
      const running = start(`serve ${flags}`, { env: { RESIDUALAUTH_ADMIN_TOKEN: adminToken, ...options.env } });
      const url = await until(() => {
        if (running.child.exitCode !== null) throw new Error(running.err);
        return /^listening on (\S+)\n/.exec(running.out)?.[1];
      }, 90_000);
      const call = (method, path, body, token = adminToken, headers = {}) =>
        fetch(url + path, {
          method,
          headers: {
            ...(token && { authorization: `Bearer ${token}` }),
            ...(body !== undefined && { "content-type": "application/json" }),
            ...headers,
          },
          body: body === undefined || typeof body === "string" ? body : JSON.stringify(body),
        });
      const mint = async (principal, role = "principal", streams = ["acme"], ttl = "1h") =>
        (await (await call("POST", "/v1/tokens", { principal, role, streams, ttl })).json()).token;
      return Object.assign(running, { url, call, mint });
    },
  };
}
