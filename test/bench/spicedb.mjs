// Each grant is a group, nested in its parent's. A revoke is the deletion of that nesting, as SpiceDB's docs model one.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { connect } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { sql } from "../integration/postgres-server.mjs";
import { freePort } from "../support/port.mjs";
import { nodePeer } from "./installed.mjs";
import { start } from "./measure.mjs";
import { batches } from "./workload.mjs";
import { wrk } from "./wrk.mjs";

const schema =
  "definition user {}\ndefinition grant {\n relation member: user | grant#member\n}\ndefinition doc {\n relation editor: grant#member\n permission edit = editor\n}";
const object = (objectType, objectId) => ({ objectType, objectId });

function* relationships(all) {
  for (const { number, resource, holders, cut } of all) {
    for (const [link, holder] of holders.entries()) {
      const grant = object("grant", `${number}-${link}`);
      const above =
        link === 0
          ? { resource: object("doc", resource), relation: "editor" }
          : { resource: object("grant", `${number}-${link - 1}`), relation: "member" };
      yield { resource: grant, relation: "member", subject: { object: object("user", holder) } };
      if (link !== cut) yield { ...above, subject: { object: grant, optionalRelation: "member" } };
    }
  }
}

const checkOf = ({ actor, resource }) => ({
  resource: object("doc", resource),
  permission: "edit",
  subject: { object: object("user", actor) },
});

/** Calls a second, 64 at once. The frames are made beforehand, since a gRPC client in Node would take half the machine. */
async function grpcRate(address, queries, seconds) {
  const { v1 } = nodePeer("@authzed/authzed-node");
  const consistency = { requirement: { oneofKind: "fullyConsistent", fullyConsistent: true } };
  const frames = queries.map((query) => {
    const request = v1.CheckPermissionRequest.create({ ...checkOf(query), consistency });
    const message = v1.CheckPermissionRequest.toBinary(request);
    const frame = Buffer.concat([Buffer.alloc(5), message]);
    frame.writeUInt32BE(message.length, 1);
    return frame;
  });
  const headers = {
    ":method": "POST",
    ":path": "/authzed.api.v1.PermissionsService/CheckPermission",
    "content-type": "application/grpc",
    te: "trailers",
    authorization: "Bearer key",
  };
  const session = connect(`http://${address}`);
  const call = (frame) =>
    new Promise((resolve, reject) => {
      const request = session.request(headers).on("error", reject);
      let status;
      request.on("trailers", (trailers) => (status = trailers["grpc-status"]));
      request.on("close", () => (status === "0" ? resolve() : reject(new Error(`gRPC status ${status}`))));
      request.resume().end(frame);
    });
  let done = 0;
  const started = performance.now();
  await Promise.all(
    Array.from({ length: 64 }, async () => {
      while (performance.now() - started < 1_000 * seconds) await call(frames[done++ % frames.length]);
    }),
  );
  session.close();
  return (done * 1_000) / (performance.now() - started);
}

/** SpiceDB, loaded with these chains, in a database of its own on that server. It must agree with `asked`. */
export async function startSpicedb(program, server, all, asked) {
  await server.admin("CREATE DATABASE spicedb OWNER ledger");
  const url = server.url.replace(/auth$/, "spicedb?sslmode=disable");
  const common = ["--datastore-engine=postgres", `--datastore-conn-uri=${url}`, "--skip-release-check"];
  execFileSync(program, ["datastore", "migrate", "head", ...common], { stdio: "pipe" });
  const [grpc, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const quiet = ["--metrics-enabled=false", "--telemetry-endpoint=", "--log-level=error"];
  const listen = [`--grpc-addr=${grpc}`, "--http-enabled", `--http-addr=${http}`];
  const child = start(program, ["serve", "--grpc-preshared-key=key", ...listen, ...common, ...quiet]);
  async function post(path, body) {
    const request = { method: "POST", headers: { authorization: "Bearer key" }, body: JSON.stringify(body) };
    const response = await fetch(`http://${http}/v1/${path}`, request);
    const text = await response.text();
    assert.ok(response.ok, text);
    return JSON.parse(text);
  }
  for (let tries = 0; tries < 100 && !(await post("schema/write", { schema }).catch(() => null)); tries++)
    await sleep(200);
  for (const batch of batches(relationships(all), 1_000)) {
    const updates = batch.map((relationship) => ({ operation: "OPERATION_CREATE", relationship }));
    await post("relationships/write", { updates });
  }
  await sql(url, "VACUUM ANALYZE");
  const bodyOf = (query) => ({ ...checkOf(query), consistency: { fullyConsistent: true } });
  for (const { query, allowed } of asked) {
    const { permissionship } = await post("permissions/check", bodyOf(query));
    assert.equal(permissionship === "PERMISSIONSHIP_HAS_PERMISSION", allowed);
  }
  const check = { url: `http://${http}/v1/permissions/check`, token: "key", expected: "PERMISSIONSHIP_" };
  return {
    overHttp: async (queries, seconds) => (await wrk({ ...check, bodies: queries.map(bodyOf), seconds })).perSecond,
    overGrpc: (queries, seconds) => grpcRate(grpc, queries, seconds),
    check: (query) => post("permissions/check", bodyOf(query)),
    /** One batch after another, for so long. */
    async floodOfChecks(queries, forMs) {
      const body = { consistency: { fullyConsistent: true }, items: queries.map(checkOf) };
      for (const endsMs = performance.now() + forMs; performance.now() < endsMs; )
        await post("permissions/checkbulk", body);
    },
    stop: () => child.kill("SIGKILL"),
  };
}
