import { existsSync } from "node:fs";
import { text } from "node:stream/consumers";
import { Connection } from "../../../processors/ledger/stream/connection.ts";
import { fileOf } from "../../../processors/log/open.ts";
import type { Log } from "../../../processors/log/port.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, hasCode, must, quote } from "../../../schemas/errors.ts";
import { typedBudget, typedJson } from "../../../schemas/files/typed-terms.ts";
import type { DelegateRequest } from "../../../schemas/ledger/delegation.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import type { Minted, Withdrawal } from "../../../schemas/tokens.ts";
import { KeyRing } from "../../identity/keys.ts";
import { TokenRegister } from "../../identity/register.ts";
import { mint } from "../../identity/tokens.ts";
import { noWithdrawal, Withdrawals } from "../../identity/withdrawals.ts";
import { isService } from "../../library/connect.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { note, print, printJson, table } from "../output.ts";

/** Keys may be made before their log is, but a mistyped --log looks just the same. */
function localKeys(log: string): KeyRing {
  const ring = new KeyRing(log, process.env);
  const file = fileOf(log);
  if (ring.isNew && (process.env.RESIDUALAUTH_KEYS || file === null || !existsSync(file)))
    note(`Made a new key file, ${ring.path}, which no running service uses. Check --log and RESIDUALAUTH_KEYS.`);
  return ring;
}

type TokenFlags = Globals & { principal: string; stream: string[]; role: string; ttl: string; audience?: string };

export async function token(flags: TokenFlags): Exit {
  const { principal, role, stream: streams, ttl, audience } = flags;
  const body = { principal, role, streams, ttl, audience };
  const minted = isService(flags.log)
    ? await withLog(flags, ({ transport }) =>
        must(transport).json<{ token: string; id: string }>("/v1/tokens", { body }),
      )
    : await mintLocally(flags, body);
  await print(flags.json ? JSON.stringify(minted) : minted.token);
  return 0;
}

/** A token may be minted before its log exists, or while it is down. It then counts as older than every withdrawal. */
async function mintLocally(flags: Globals, request: object): Promise<{ token: string; id: string }> {
  let isLogAway = false;
  async function ifLogAnswers<T>(work: (log: Log) => Promise<T>): Promise<T | undefined> {
    try {
      return isLogAway ? undefined : await withLog(flags, ({ log }) => work(must(log)));
    } catch (error) {
      if (!hasCode(error, "NOT_FOUND", "UNAVAILABLE")) throw error;
      isLogAway = true;
      note(
        `"tokens" will not list this token, and it is refused if all of its principal's were ever withdrawn. ${error.message}`,
      );
      return undefined;
    }
  }
  const latestWithdrawal = async (principal: string): Promise<string> =>
    (await ifLogAnswers((log) => new Withdrawals(log, AbortSignal.abort()).latestOf(principal))) ?? noWithdrawal;
  const { token, minted } = await mint(localKeys(flags.log), request, latestWithdrawal);
  await ifLogAnswers((log) => new TokenRegister(log).minted(minted));
  return { token, id: minted.id };
}

export async function withdraw(flags: Globals & { principal?: string }, named?: string): Exit {
  if ((named === undefined) === (flags.principal === undefined))
    throw badInput("Give a token or its id, or else --principal.");
  const one = named === "-" ? (await text(process.stdin)).trim() : named;
  const isToken = one !== undefined && /^(ey[\w-]+\.|ra1_)/.test(one);
  const body = { principal: flags.principal, [isToken ? "token" : "id"]: one };
  const done = await withLog(flags, ({ backend }) => new Connection(backend).withdraw(body));
  if (!isToken && done.principal === null)
    note("No token with that id is listed as minted here. Unless it is a provider's, check it for a typing mistake.");
  const what = done.id === null ? `Every token of ${quote(done.principal)} so far` : `Token ${quote(done.id)}`;
  await (flags.json ? printJson(done) : print(`${what} is withdrawn.`));
  return 0;
}

export function tokens(flags: Globals & { principal?: string; withdrawn?: boolean }): Exit {
  const [path, name] = flags.withdrawn ? ["/v1/tokens/withdrawals", "withdrawals"] : ["/v1/tokens", "tokens"];
  const principal = flags.principal === undefined ? undefined : parseName(flags.principal, "principal");
  return withLog<0>(flags, async ({ transport, log }) => {
    async function page(after: number): Promise<{ items: (Minted | Withdrawal)[]; next: number | null }> {
      const query = { principal, after };
      if (log) return new TokenRegister(log).page(flags.withdrawn ? "withdrawn" : "minted", query, () => true);
      const answer = await must(transport).json<Record<string, never>>(path, { query });
      return { items: answer[name] ?? [], next: answer.next ?? null };
    }
    const rows: string[][] = [];
    for (let after: number | null = 0; after !== null; ) {
      const { items, next }: Awaited<ReturnType<typeof page>> = await page(after);
      if (flags.json) await print(items.map((item) => JSON.stringify(item)));
      else rows.push(...items.map(rowOf));
      after = next;
    }
    const heading = ["when", "id", "principal", "streams", "by", ...(flags.withdrawn ? [] : ["role", "ends"])];
    if (!flags.json) await print(table(heading, rows));
    return 0;
  });
}

function rowOf(item: Minted | Withdrawal): string[] {
  const { t, id, principal, streams, by } = item;
  const row = [showTime(t, "wall"), id ?? "all so far", principal ?? "", streams.join(","), by ?? "the administrator"];
  if (!("role" in item)) return row;
  return [...row, item.role, item.expires === null ? `with ${item.grant_id}` : showTime(item.expires, "wall")];
}

type DelegateFlags = Globals &
  Omit<DelegateRequest, "name" | "where" | "budget"> & { stream: string; where?: string; budget?: string[] };

export async function delegate(flags: DelegateFlags, name: string): Exit {
  const { issuer, parent, resource, privilege, purpose, actions, period, note: why, via, delegable, ttl, id } = flags;
  const request = given({
    ...{ name, issuer, parent, resource, privilege, purpose, actions, period, note: why, via, delegable, ttl, id },
    where: flags.where === undefined ? undefined : typedJson(flags.where, "where"),
    budget: flags.budget && typedBudget(flags.budget.join()),
  }) as DelegateRequest;
  const made = await withLog(flags, ({ backend }) => new Connection(backend).stream(flags.stream).delegate(request));
  if (!flags.json) note(`${made.subject} holds grant ${made.grant_id}.`);
  await (flags.json ? printJson(made) : print(made.token));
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
