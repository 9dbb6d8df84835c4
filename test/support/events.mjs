// Short ways to write events. It is plain JavaScript, so that the benchmark can use it too.

export const grant = (grant_id, issuer, subject, more = {}) => ({
  type: "grant",
  grant_id,
  issuer,
  subject,
  privilege: "Operate",
  resource: "docs/plan",
  delegable: true,
  ...more,
});
export const revoke = (grant_id, by = "org") => ({ type: "revoke", grant_id, by });
export const mayEdit = (actor, more = {}) => ({ actor, action: "edit_doc", resource: "docs/plan", ...more });
export const attempt = (actor, more = {}) => ({ type: "attempt", ...mayEdit(actor, more) });
