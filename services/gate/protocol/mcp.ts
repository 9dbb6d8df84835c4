/** What the gate knows of MCP's revisions. From 2026-07-28 on, a request is "modern": it needs no `initialize`. */
import { version } from "../../version.ts";
import { type RawJson, withMember } from "../mapping/raw-json.ts";
import { type Id, idOf, notification } from "./json-rpc.ts";

export const revisions = { modern: "2026-07-28", legacy: "2025-11-25" };
export const legacyRevisions = ["2024-11-05", "2025-03-26", "2025-06-18", revisions.legacy];
export const gateInfo = { name: "residualauth-gate", version };

export const metaKeys = {
  version: "io.modelcontextprotocol/protocolVersion",
  clientInfo: "io.modelcontextprotocol/clientInfo",
  capabilities: "io.modelcontextprotocol/clientCapabilities",
  serverInfo: "io.modelcontextprotocol/serverInfo",
  subscription: "io.modelcontextprotocol/subscriptionId",
};

/** The revision that a modern request names. */
export const revisionOf = (message: RawJson): string | undefined =>
  message.at("params", "_meta", metaKeys.version)?.text;

export const subscriptionOf = (message: RawJson): Id | undefined =>
  idOf(message.at("params", "_meta", metaKeys.subscription));

export const traceOf = (message: RawJson): { traceparent?: string; tracestate?: string } => ({
  traceparent: message.at("params", "_meta", "traceparent")?.text,
  tracestate: message.at("params", "_meta", "tracestate")?.text,
});

/** The `_meta` of a modern request that the gate makes itself. */
export const ownMeta = (capabilities: object = {}): object => ({
  [metaKeys.version]: revisions.modern,
  [metaKeys.clientInfo]: gateInfo,
  [metaKeys.capabilities]: capabilities,
});

export const onSubscription = (bytes: Buffer, id: Id): Buffer =>
  withMember(bytes, ["params", "_meta", metaKeys.subscription], id.source);

/** For each list, its notification and the flag by which a subscription asks for that. */
export const listChanges = new Map(
  ["tools", "prompts", "resources"].map((list) => [`notifications/${list}/list_changed`, `${list}ListChanged`]),
);

export const acknowledged = "notifications/subscriptions/acknowledged";
export const acknowledgement = (id: Id, notifications: object): Buffer =>
  onSubscription(notification(acknowledged, { notifications }), id);

/** The results that say how long they may be cached, and by whom. */
export const cacheable = new Set([
  "server/discover",
  "tools/list",
  "prompts/list",
  "resources/list",
  "resources/templates/list",
  "resources/read",
]);

export const taskMethods = new Set(["tasks/get", "tasks/result", "tasks/update", "tasks/cancel"]);
export const taskNotifications = new Set(["notifications/tasks", "notifications/tasks/status"]);
