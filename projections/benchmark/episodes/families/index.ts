import type { Family } from "../family.ts";
import { braided, braidedImplicit } from "./braided.ts";
import { budget } from "./budget.ts";
import { crossed } from "./crossed.ts";
import { deletionCascade, deletionExpiry, deletionRevoke } from "./deletion.ts";
import { nestedBudget } from "./nested-budget.ts";
import { replacement, retainedSupport } from "./replacement.ts";
import { sessions } from "./sessions.ts";
import { controlled, language, staticSupport } from "./support.ts";
import { topology } from "./topology.ts";
import { readBridge, terminalWorkflow, workflow, writeBridge } from "./workflow/index.ts";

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
  "retained-support": retainedSupport,
  "terminal-workflow": terminalWorkflow,
  crossed,
  budget,
  braided,
  "braided-implicit": braidedImplicit,
  "nested-budget": nestedBudget,
};
