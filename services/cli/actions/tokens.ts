import { existsSync } from "node:fs";
import { fileOf } from "../../../processors/log/open.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { KeyRing } from "../../identity/keys.ts";
import { mint } from "../../identity/tokens.ts";
import { isService } from "../../library/connect.ts";
import { type Exit, type Globals, withLog } from "../context.ts";
import { note, print, printJson, table } from "../output.ts";

/** Keys may be made before their log is, but a mistyped --log looks just the same. */
function localKeys(log: string): KeyRing {
  const ring = new KeyRing(log, process.env);
  const file = fileOf(log);
  if (ring.isNew && (process.env.RESIDUALAUTH_KEYS || file === null || !existsSync(file)))
    note(`Made a new key file, ${ring.path}, which no running service uses. Check --log and RESIDUALAUTH_KEYS.`);
  return ring;
}

export async function token(flags: Globals & { principal: string; stream: string[]; role: string; ttl: string }): Exit {
  const { principal, role, stream: streams, ttl } = flags;
  const minted = isService(flags.log)
    ? await withLog(
        flags,
        async ({ transport }) =>
          (await transport?.json<{ token: string }>("/v1/tokens", { body: { principal, role, streams, ttl } }))?.token,
      )
    : await mint(localKeys(flags.log), { principal, role, streams }, ttl);
  await print(flags.json ? JSON.stringify({ token: minted }) : must(minted));
  return 0;
}

export async function keys(flags: Globals, verb = "list", kid = ""): Exit {
  const change = lookUp<(ring: KeyRing) => void>(
    { list: () => {}, rotate: (ring) => ring.rotate(), retire: (ring) => ring.retire(kid) },
    verb,
    "verb",
  );
  if (verb === "retire" && kid === "") throw badInput('Name the key to retire, as "keys" lists it.', "kid");
  if (verb !== "retire" && kid !== "") throw badInput(`"keys ${verb}" takes no key. "keys retire" ends one.`, "kid");
  if (isService(flags.log) && verb !== "list")
    throw badInput("Keys are changed where the service's key file is. Give --log its log.");
  const local = (): ReturnType<KeyRing["publicKeys"]> => {
    const ring = localKeys(flags.log);
    change(ring);
    return ring.publicKeys();
  };
  const set =
    (isService(flags.log) &&
      (await withLog(flags, async ({ transport }) => transport?.json<ReturnType<typeof local>>("/v1/keys")))) ||
    local();
  if (flags.json) await printJson(set);
  else
    await print(
      table(
        ["kid", "public key", "use"],
        set.keys.map(({ kid, x }, place) => [kid, x, place === 0 ? "signs" : "verifies"]),
      ),
    );
  return 0;
}
