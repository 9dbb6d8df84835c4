/** What `sslmode` and the options beside it mean to Node's TLS. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { ConnectionOptions, SecureVersion } from "node:tls";
import { badInput, messageOf } from "../../../schemas/errors.ts";
import { type Address, isSocket, type PostgresUrl } from "./url.ts";

/** Where libpq looks when no file is named, under ~/.postgresql. */
const usualFiles = { sslrootcert: "root.crt", sslcrl: "root.crl", sslcert: "postgresql.crt", sslkey: "postgresql.key" };

const isLocal = ({ host }: Address): boolean => /^(\/.*|localhost|127(\.\d+){3}|::1)$/i.test(host);

function pemFile(url: PostgresUrl, name: keyof typeof usualFiles, home: string | undefined): Buffer | undefined {
  const usual = home && join(home, ".postgresql", usualFiles[name]);
  const path = url.get(name) ?? (usual && existsSync(usual) ? usual : undefined);
  if (path === undefined) return undefined;
  try {
    return readFileSync(path);
  } catch (error) {
    throw badInput(`${url.placeOf(name)} cannot be read: ${messageOf(error)}.`, name);
  }
}

function modeOf(url: PostgresUrl, hosts: readonly Address[], needsBinding: boolean): string {
  if (hosts.every(isSocket)) return "disable";
  const isPlain = hosts.every(isLocal) && !url.has("sslrootcert") && !url.has("sslcert");
  const mode = url.checked(
    "sslmode",
    /^(disable|require|verify-ca|verify-full)$/,
    "verify-full, verify-ca, require or disable",
    isPlain ? "disable" : "verify-full",
  );
  // The driver cannot insist on channel binding. A checked certificate keeps out the same impostor.
  return needsBinding ? "verify-full" : mode;
}

/** For the hosts that are no Unix socket: as in libpq, a socket never has TLS. */
export function tlsOptions(
  url: PostgresUrl,
  hosts: readonly Address[],
  needsBinding: boolean,
  home: string | undefined,
): ConnectionOptions | false {
  if (needsBinding && hosts.some(isSocket))
    throw badInput(`${url.placeOf("channel_binding")} needs TLS, which a Unix socket lacks.`, "channel_binding");
  const mode = modeOf(url, hosts, needsBinding);
  if (mode === "disable") return false;
  const trustsSystem = url.get("sslrootcert") === "system";
  const ca = trustsSystem ? undefined : pemFile(url, "sslrootcert", home);
  // Anyone can get a public authority's certificate for a name of their own.
  if (ca === undefined && (mode === "verify-ca" || (mode === "require" && trustsSystem))) {
    const advice = "Name your own authority's certificate in sslrootcert or PGSSLROOTCERT, or use verify-full.";
    throw badInput(
      `With sslmode=${mode} and no root of your own, any public certificate would pass. ${advice}`,
      "sslrootcert",
    );
  }
  const cert = pemFile(url, "sslcert", home);
  const oldest = url.checked("ssl_min_protocol_version", /^TLSv1(\.[123])?$/, "TLSv1.2 or TLSv1.3", "TLSv1.2");
  const options = {
    ca,
    crl: ca && pemFile(url, "sslcrl", home),
    cert,
    key: cert && pemFile(url, "sslkey", home),
    passphrase: url.get("sslpassword"),
    minVersion: oldest as SecureVersion,
    // `require` checks the authority if there is one. Said outright, or NODE_TLS_REJECT_UNAUTHORIZED would decide.
    rejectUnauthorized: mode !== "require" || ca !== undefined,
  };
  return mode === "verify-full" ? options : { ...options, checkServerIdentity: () => undefined };
}
