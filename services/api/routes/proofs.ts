/** Comparing checkpoints, and what the node signs. */

import { z } from "zod";
import { signHead } from "../../../processors/ledger/authority/hash-chain.ts";
import { publicError } from "../../../schemas/errors.ts";
import { comparisonSchema, diffRequestSchema } from "../../../schemas/ledger/diff.ts";
import { identifier } from "../../../schemas/ledger/fields.ts";
import { certificateSchema, signedHeadSchema } from "../../../schemas/ledger/proofs.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { parse } from "../../../schemas/parse.ts";
import { forbidden, requireOwnName, requireStream, tokenRoles } from "../../identity/caller.ts";
import { whenClosed } from "../departure.ts";
import { withVia } from "../on-behalf.ts";
import { fieldsOf, type Route, type RouteCall } from "../route.ts";
import { checkQuery } from "./request-schemas.ts";

/** Each of these walks a whole graph or stream. */
const cost = 100;
const certificateBody = checkQuery.extend({ nonce: identifier });

/** Long work stops when nobody waits for it, so that a caller who gives up and asks again piles nothing up. */
function untilCallerLeaves({ reply }: RouteCall): AbortSignal {
  const left = new AbortController();
  whenClosed(reply, () => left.abort(publicError("UNAVAILABLE", "The caller left before the answer.")));
  return left.signal;
}

export const proofRoutes: Route[] = [
  {
    method: "POST",
    path: "/v1/diff",
    summary: "Whether any future can tell two checkpoints apart.",
    roles: ["auditor"],
    body: diffRequestSchema,
    response: comparisonSchema,
    handle(call) {
      const { left, right } = parse(diffRequestSchema, call.body, "this request");
      for (const { stream } of [left, right]) requireStream(call.caller, stream);
      call.admission.pay(cost);
      return call.service.authority.diff(left, right, untilCallerLeaves(call));
    },
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/certificate",
    summary: "A decision with its signed proof. That of a denial is a cut, which only an auditor may see.",
    roles: tokenRoles,
    body: certificateBody,
    long: true,
    response: z.looseObject({ allowed: z.boolean(), certificate: certificateSchema }),
    async handle(call) {
      const { service, caller } = call;
      const { nonce, ...query } = fieldsOf(call.body, certificateBody);
      requireOwnName(caller, query.actor);
      return service.authority.certifiedCheck(
        call.stream,
        withVia(caller, query as unknown as Query),
        nonce,
        service.authenticator.ring.sign,
        ({ allowed }, grants) => {
          call.admission.charge(cost + grants);
          if (allowed || caller.role === "auditor" || caller.role === "administrator") return;
          throw forbidden(
            "The answer is deny. Its certificate shows everyone who holds this right, so only an auditor may have it.",
          );
        },
        call.admission.meter,
      );
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/head",
    summary: "The head of the stream's hash chain, signed once every verdict has been decided again.",
    roles: ["auditor"],
    response: signedHeadSchema,
    async handle(call) {
      call.admission.pay(cost);
      const { authority } = call.service;
      const attested = await authority.attest(call.stream, untilCallerLeaves(call));
      if (attested.valid) return signHead(attested, call.service.authenticator.ring.sign);
      throw publicError("DAMAGED", `Event ${attested.seq} does not verify. ${attested.reason}`);
    },
  },
];
