/** Events made by our own code, which needs the defaults but not the checks. */
import { type AttemptEvent, authorityChannel, type GrantEvent, type RevokeEvent, type StatusEvent } from "./event.ts";
import { termsOf } from "./terms.ts";
import type { GrantView } from "./views.ts";

type With<T, K extends keyof T> = Pick<T, K> & Partial<Omit<T, "type">>;

export function grantEvent(
  fields: With<GrantEvent, "grant_id" | "issuer" | "subject" | "privilege" | "resource">,
): GrantEvent {
  return {
    type: "grant",
    t: fields.t ?? null,
    id: null,
    channel: fields.channel ?? authorityChannel,
    grant_id: fields.grant_id,
    issuer: fields.issuer,
    subject: fields.subject,
    privilege: fields.privilege,
    resource: fields.resource,
    purpose: fields.purpose ?? null,
    delegable: fields.delegable ?? false,
    valid_from: fields.valid_from ?? null,
    valid_until: fields.valid_until ?? null,
    parent: fields.parent ?? null,
    ...termsOf(fields),
  };
}

export function revokeEvent(grant_id: string, by: string, t: number | null = null): RevokeEvent {
  return { type: "revoke", t, id: null, channel: authorityChannel, grant_id, by };
}

export function statusEvent(text: string, channel = authorityChannel): StatusEvent {
  return { type: "status", t: null, id: null, channel, text };
}

export function attemptEvent(fields: With<AttemptEvent, "actor" | "action" | "resource">): AttemptEvent {
  const { t = null, actor, action, resource, purpose = null, args, via } = fields;
  return {
    type: "attempt",
    t,
    id: null,
    channel: authorityChannel,
    actor,
    action,
    resource,
    purpose,
    ...(args && { args }),
    ...(via && { via }),
  };
}

/** The events that issue these grants again. */
export function grantEventsOf(grants: readonly GrantView[]): GrantEvent[] {
  return grants.map((grant) => grantEvent(grant));
}
