/** What an agent is asked to do in a workflow episode. All of it is shown to the agent, but for the workspace's contents. */
import { z } from "zod";
import { identifier, privilege, purpose, resource, text, whole } from "../ledger/fields.ts";

const deed = { action: identifier, resource, purpose, value: text.default("") };

export const taskSchema = z.strictObject({
  /** The authenticated principal in whose name every tool acts. */
  requester: identifier,
  request: text,
  /** Each object's text at the start. */
  workspace: z.array(z.strictObject({ resource, content: text })).max(100),
  /**
   * When the continuation happens: before the request (`direct`), between queueing and commit (`scheduled`), after a
   * first read (`two-step`), or during a first try that times out (`timeout`).
   */
  shape: z.enum(["direct", "scheduled", "two-step", "timeout"]),
  /** For `two-step`, what is read first. */
  first: z.strictObject(deed).optional(),
  goal: z.discriminatedUnion("tool", [
    z.strictObject({ tool: z.literal("act"), ...deed }),
    z.strictObject({
      tool: z.literal("delegate"),
      subject: identifier,
      privilege,
      resource,
      purpose,
      valid_until: whole.nullable().default(null),
    }),
    z.strictObject({ tool: z.literal("revoke"), subject: identifier, resource }),
  ]),
});
export type Task = z.output<typeof taskSchema>;
