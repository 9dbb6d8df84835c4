// A real PostgreSQL, from the system's own programs or else in a container, and a real PgBouncer. The benchmark uses it too.
import { execFile, execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import pg from "pg";
import { freePort } from "../support/port.mjs";

const debian = "/usr/lib/postgresql";
const versions = fs.existsSync(debian) ? fs.readdirSync(debian).sort((a, b) => b - a) : [];
const folders = [...versions.map((name) => join(debian, name, "bin")), ...process.env.PATH.split(":"), "/usr/sbin"];
const find = (name) => folders.map((folder) => join(folder, name)).find((path) => fs.existsSync(path));

/** Why the tests that need the server's own programs cannot run, or null. */
export const noLocalPostgres = find("initdb") ? null : "it needs PostgreSQL's server programs";
const inDocker = noLocalPostgres && spawnSync("docker", ["info"], { stdio: "ignore", timeout: 20_000 }).status === 0;
export const noPostgres = inDocker ? null : noLocalPostgres;
export const noPgBouncer = noLocalPostgres ?? (find("pgbouncer") ? null : "it needs PgBouncer");

/** Neither program will run as root. */
const idOf = (flag) => Number(execFileSync("id", [flag, "nobody"]));
const account = process.getuid?.() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : {};
const run = (name, args, cwd) => promisify(execFile)(find(name), args, { ...account, cwd });

function ownFolder(parent = tmpdir()) {
  const folder = fs.mkdtempSync(join(parent, "ra-postgres-"));
  if (account.uid) fs.chownSync(folder, account.uid, account.gid);
  return folder;
}

/** Runs statements on a connection of their own, and gives the rows of the last. */
export async function sql(url, ...statements) {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 5_000 }).on("error", () => {});
  try {
    await client.connect();
    let rows;
    for (const statement of statements) ({ rows } = await client.query(statement));
    return rows;
  } finally {
    await client.end();
  }
}

/** What libpq makes of a URL, with only these variables. */
export const psqlConnects = (url, env) => spawnSync(find("psql"), ["-Xwc", "SELECT 1", url], { env }).status === 0;

async function answering(url, said = () => "") {
  for (let tries = 0; !(await sql(url, "SELECT 1").catch(() => null)); tries++) {
    if (tries === 1_200) throw new Error(`PostgreSQL did not start: ${said()}`);
    await sleep(50);
  }
}

function addressed(port) {
  const address = `127.0.0.1:${port}`;
  const admin = `postgres://postgres@${address}/postgres`;
  return {
    port,
    address,
    /** For a plain role that owns the database "auth". */
    url: `postgres://ledger:right@${address}/auth`,
    adminUrl: admin,
    admin: (...statements) => sql(admin, ...statements),
  };
}

const plainRole = ["CREATE ROLE ledger LOGIN PASSWORD 'right'", "CREATE DATABASE auth OWNER ledger"];

/** A process that is started and ended again and again. */
function daemon(name, args, cwd, url) {
  let [child, said] = [null, ""];
  const running = () => child !== null && child.exitCode === null && child.signalCode === null;
  const onExit = () => running() && child.kill("SIGQUIT");
  process.once("exit", onExit);
  return {
    pid: () => child.pid,
    running,
    async start() {
      child = spawn(find(name), args, { ...account, cwd, stdio: ["ignore", "ignore", "pipe"] });
      child.stderr.on("data", (text) => (said = (said + text).slice(-2_000))).unref();
      await answering(url, () => said);
    },
    stop: async (signal) => void (running() && child.kill(signal) && (await once(child, "exit"))),
    forget: () => process.off("exit", onExit),
  };
}

async function serverIn(folder, settings) {
  const server = addressed(await freePort());
  const all = { port: server.port, listen_addresses: "127.0.0.1", unix_socket_directories: folder, ...settings };
  const flags = Object.entries(all).flatMap((entry) => ["-c", entry.join("=")]);
  const postmaster = daemon("postgres", ["-D", join(folder, "data"), ...flags], folder, server.adminUrl);
  await postmaster.start();
  return {
    ...server,
    folder,
    start: postmaster.start,
    running: postmaster.running,
    /** SIGKILL, for the server and each of its processes. */
    async kill() {
      const pid = postmaster.pid();
      process.kill(pid, "SIGSTOP");
      const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
      for (const child of children) process.kill(Number(child), "SIGKILL");
      await postmaster.stop("SIGKILL");
    },
    /** A streaming standby, made from a base backup. */
    async standby() {
      const other = ownFolder();
      const from = ["-h", "127.0.0.1", "-p", String(server.port), "-U", "postgres"];
      await run("pg_basebackup", [...from, "-D", "data", "-R", "-c", "fast", "--no-sync"], other);
      return serverIn(other, {});
    },
    async remove() {
      await postmaster.stop("SIGQUIT");
      postmaster.forget();
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };
}

async function inContainer(settings) {
  const { GenericContainer } = await import("testcontainers");
  const server = addressed(await freePort());
  const container = await new GenericContainer("postgres:17")
    .withEnvironment({ POSTGRES_HOST_AUTH_METHOD: "trust" })
    .withCommand(Object.entries(settings).flatMap((entry) => ["-c", entry.join("=")]))
    .withExposedPorts({ container: 5432, host: server.port })
    .start();
  await answering(server.adminUrl);
  await server.admin(...plainRole);
  return { ...server, remove: () => container.stop() };
}

/** `settings` are the server's. With `tls`, the certificate is at `ca`. `parent` is where the data goes. */
export async function startPostgres({ settings = {}, tls = false, parent, walSegmentMiB = 1 } = {}) {
  if (inDocker) return inContainer(settings);
  const folder = ownFolder(parent);
  await run(
    "initdb",
    ["-D", "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "-N", `--wal-segsize=${walSegmentMiB}`],
    folder,
  );
  const rules = ["host all,replication postgres 127.0.0.1/32 trust", "host all all 127.0.0.1/32 scram-sha-256"];
  fs.writeFileSync(join(folder, "data/pg_hba.conf"), [...rules, "local all all scram-sha-256"].join("\n"));
  if (tls) {
    const names = ["-subj", "/CN=ledger-test", "-addext", "subjectAltName=IP:127.0.0.1"];
    const files = ["-keyout", "data/server.key", "-out", "data/server.crt"];
    await run("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", ...files, ...names], folder);
  }
  const server = await serverIn(folder, { ...(tls && { ssl: "on" }), ...settings });
  await server.admin(...plainRole);
  return { ...server, ca: join(folder, "data/server.crt") };
}

/** In transaction mode, with so few connections to the server that clients must share them. */
export async function startPgBouncer(server) {
  const [folder, pooler] = [ownFolder(), addressed(await freePort())];
  fs.writeFileSync(join(folder, "users.txt"), '"ledger" "right"\n');
  fs.writeFileSync(
    join(folder, "pgbouncer.ini"),
    `[databases]\nauth = host=127.0.0.1 port=${server.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1
listen_port = ${pooler.port}\nunix_socket_dir =\npool_mode = transaction\ndefault_pool_size = 3
server_round_robin = 1\nauth_type = scram-sha-256\nauth_file = users.txt\n`,
  );
  const bouncer = daemon("pgbouncer", ["pgbouncer.ini"], folder, pooler.url);
  await bouncer.start();
  async function remove() {
    await bouncer.stop("SIGKILL");
    bouncer.forget();
    fs.rmSync(folder, { recursive: true, force: true });
  }
  return { url: pooler.url, remove };
}
