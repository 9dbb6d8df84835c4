import type { Family } from "../family.ts";
import { deletionCascade, deletionExpiry, deletionRevoke } from "./deletion.ts";
import { replacement } from "./replacement.ts";
import { sessions } from "./sessions.ts";
import { controlled, language, staticSupport } from "./support.ts";
import { topology } from "./topology.ts";
import { readBridge, workflow, writeBridge } from "./workflow/index.ts";

export const families: Record<string, Family> = {
  controlled,
  language,
  "static-support": staticSupport,
  replacement,
  "deletion-revoke": deletionRevoke,
  "deletion-cascade": deletionCascade,
  "deletion-expiry": deletionExpiry,
  topology,
  workflow,
  sessions,
  "read-bridge": readBridge,
  "write-bridge": writeBridge,
};
