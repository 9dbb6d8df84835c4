import { existsSync } from "node:fs";
import type { Authority } from "../../../processors/ledger/authority/authority.ts";
import type { Certified } from "../../../processors/ledger/authority/certified-check.ts";
import { attest, signHead } from "../../../processors/ledger/authority/hash-chain.ts";
import { verifyCertificate } from "../../../projections/ledger/proofs/verify.ts";
import { badInput, located, printable, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { readDocument } from "../../../schemas/files/read.ts";
import { agreementText, type Place } from "../../../schemas/ledger/diff.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import { type SignedHead, signedHeadSchema } from "../../../schemas/ledger/proofs.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { isObject, parse } from "../../../schemas/parse.ts";
import { KeyRing } from "../../identity/keys.ts";
import { type Exit, type Globals, sourceOf, streamUnlessFile, withLog } from "../context.ts";
import { print, printJson } from "../output.ts";

/** Room for the largest cut. */
const certificateChars = 64 << 20;

function placeOf(text: string): Place {
  const [, stream = text, at] = /^(.*)@(\d+)$/.exec(text) ?? [];
  return { stream: parseStreamName(stream), ...(at && { at: Number(at) }) };
}

export async function diff(flags: Globals, left: string, right: string): Exit {
  const found = await withLog(flags, ({ backend }) => backend.diff(placeOf(left), placeOf(right)));
  const verdict = {
    same: "same: no future can tell them apart.",
    undecided: "undecided: they differ in their records, and no future that shows it was found.",
    different: `different: this future ends in ${found.left.outcome} on ${left} and ${found.right.outcome} on ${right}${found.accepted_by_both ? "" : "; only one of them accepts all its updates"}.`,
  }[found.result];
  const steps = (found.witness ?? []).map((event) => `  ${printable(JSON.stringify(event))}`);
  if (flags.json) await printJson(found);
  else
    await print([
      verdict,
      ...steps,
      `Today the permissions are ${agreementText(found.same_permissions)}, and the closure is ${agreementText(found.same_closure)}.`,
    ]);
  return ({ same: 0, different: 1, undecided: 3 } as const)[found.result];
}

export async function certificate(flags: Globals & { stream: string }, query: Query, nonce: string | undefined): Exit {
  if (nonce === undefined) throw badInput("A certificate needs a --nonce, chosen by whoever will verify it.", "nonce");
  const certified = await withLog(flags, async ({ backend, transport }) =>
    transport
      ? transport.json<Certified>(`/v1/streams/${parseStreamName(flags.stream)}/certificate`, {
          body: { ...query, nonce },
        })
      : (backend as Authority).certifiedCheck(flags.stream, query, nonce, new KeyRing(flags.log, process.env).sign),
  );
  await printJson(certified);
  return certified.allowed ? 0 : 1;
}

export async function head(flags: Globals & { stream: string }): Exit {
  const signed = await withLog(flags, async ({ backend, transport }) => {
    if (transport)
      return transport.json<SignedHead>(`/v1/streams/${parseStreamName(flags.stream)}/head`, { slow: true });
    const attested = await attest(backend, flags.stream);
    if (attested.valid) return signHead(attested, new KeyRing(flags.log, process.env).sign);
    throw new ResidualAuthError("DAMAGED", `Event ${attested.seq} does not verify. ${attested.reason}`);
  });
  await printJson(signed);
  return 0;
}

/** Never taken from beside the log, since whoever could change the log could change that too. */
async function publicKeys(key: string | undefined): Promise<string[]> {
  if (key === undefined) throw badInput('Give the public --key, as "residualauth keys" shows it.', "key");
  if (/^[\w-]{43}$/.test(key) && !existsSync(key)) return [key];
  const set = await readDocument(sourceOf(key));
  const keys = isObject(set)
    ? [set.keys ?? set].flat().flatMap((jwk) => (isObject(jwk) && typeof jwk.x === "string" ? [jwk.x] : []))
    : [];
  if (keys.length === 0) throw badInput(`${key} holds no public key.`, "key");
  return keys;
}

type VerifyFlags = Globals & { stream?: string; head?: string; key?: string; nonce?: string };

async function verifyFile({ json, key, nonce, stream }: VerifyFlags, path: string): Exit {
  if (nonce === undefined) throw badInput("Give the --nonce that the certificate was asked with.", "nonce");
  const document = await readDocument(sourceOf(path), certificateChars);
  const results = (await publicKeys(key)).map((publicKey) =>
    verifyCertificate(isObject(document) ? (document.certificate ?? document) : document, { publicKey, nonce, stream }),
  );
  const result = results.find((each) => each.valid || !each.reason.includes("signature")) ?? {
    valid: false,
    reason: "The signature is not this key's.",
  };
  if (json) await printJson(result);
  else if (!result.valid) await print(`invalid: ${result.reason}`);
  else {
    const { query, allowed, at, time, stream: of } = result.statement;
    await print(
      `valid: ${quote(query.actor)} ${allowed ? "may" : "may not"} ${quote(query.action)} on ${quote(query.resource)} in ${quote(of)} at checkpoint ${at}, time ${time}.`,
    );
  }
  return result.valid ? 0 : 1;
}

export async function verify(flags: VerifyFlags, path?: string): Exit {
  const [stream, headPath] = [streamUnlessFile(flags.stream, path), flags.head];
  if (path !== undefined) return verifyFile(flags, path);
  if (stream === undefined) throw badInput("Name a certificate's file, or a --stream.");
  const readHead = async (file: string): Promise<SignedHead> => {
    const document = await readDocument(sourceOf(file));
    try {
      return parse(signedHeadSchema, document, "a signed head");
    } catch (error) {
      throw located(error, file);
    }
  };
  const earlier =
    headPath === undefined ? undefined : { head: await readHead(headPath), keys: await publicKeys(flags.key) };
  const result = await withLog(flags, ({ backend }) => attest(backend, stream, { earlier }));
  const since = earlier ? `, and nothing up to the signed head, ${earlier.head.statement.seq}, has changed` : "";
  if (flags.json) await printJson(result);
  else
    await print(
      result.valid
        ? `valid: all ${result.seq} verdicts are the ones that the rules give${since}.`
        : `invalid at event ${result.seq}: ${printable(result.reason)}`,
    );
  return result.valid ? 0 : 1;
}
