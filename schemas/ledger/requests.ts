/** Asking a person for one call: what is asked, what the log keeps of it, and what is shown. */
import { z } from "zod";
import { identifier, resource, whole } from "./fields.ts";
import { callShape, noteSchema } from "./terms.ts";
import { verdictSchema } from "./verdict.ts";

/** Where a stream's requests are kept. No ledger stream's name has a slash. */
export const requestStream = (stream: string): string => `requests/${stream}`;
/** Where a node asks busy ones to let its revoke in. */
export const stopStream = (stream: string): string => `stops/${stream}`;
/** The ledger stream that a stream of the log belongs with. */
export const homeStream = (name: string): string => name.replace(/^(?:requests|stops)\//, "");

/** The argument by which a sealed approval is bound to the whole of one call. */
export const sealArgument = "approval_seal";

const callSchema = z.object({
  actor: identifier,
  action: identifier,
  resource,
  purpose: identifier.nullish(),
  ...callShape,
  tool: identifier.optional(),
  input: z.string().optional().describe("The tool's whole input, as text. The approver sees it."),
  args_digest: z.string().optional().describe("SHA-256 of `input`, which the attempt must bring."),
});
export type RequestedCall = z.output<typeof callSchema>;

export const requestInputSchema = z.strictObject({
  ...callSchema.shape,
  actor: identifier.optional().describe("Over HTTP, by default the token's principal."),
  note: noteSchema.describe("Why, in the asker's own words."),
  ttl: z.union([whole, z.string()]).optional().describe("When it lapses: `15m` by default, or milliseconds."),
  sealed: z.boolean().optional().describe("Ask for a seal even where rules on arguments could bind the call."),
});
export type RequestInput = z.input<typeof requestInputSchema>;

export const answerInputSchema = z.strictObject({
  by: identifier.optional().describe("By default the token's principal, or else the owner."),
  note: noteSchema,
});
export type AnswerInput = z.input<typeof answerInputSchema>;

/** Times here are Unix milliseconds, whatever the stream's clock. */
export interface Opened {
  type: "opened";
  request: string;
  t: number;
  expires: number;
  call: RequestedCall;
  /** SHA-256 of the call. */
  digest: string;
  sealed: boolean;
  /** The places of the needs that the actor lacked. 0 is the call's own. */
  lacking: number[];
  /** The ledger's checkpoint at the time. */
  at: number;
  /** The principal whose token asked, and the one whose bound on open requests it counts against. */
  filed_by: string | null;
  account: string;
  note?: string;
}

/** One grant of an approval. Its terms follow from the request. */
export interface PlannedGrant {
  grant_id: string;
  need: number;
  parent: string | null;
  valid_until: number;
}

export interface Answered {
  type: "answered";
  request: string;
  t: number;
  by: string;
  /** Empty when it was declined. */
  grants: PlannedGrant[];
  /** The credential that answered, if it is not `by`'s own. */
  written_by?: string;
  note?: string;
}

/** `body` is an `Opened` or an `Answered` as JSON. No record before `from` matters any more, so a start skips them. */
export interface RequestRecord {
  kind: "request";
  from: number;
  body: string;
}

export const requestStates = ["open", "approved", "used", "void", "declined", "lapsed"] as const;
export type RequestState = (typeof requestStates)[number];

export const requestViewSchema = z.object({
  request: z.string().describe("Its id."),
  state: z.enum(requestStates).describe("`void` is an approval that ended before it was used."),
  ...callSchema.shape,
  note: z.string().optional().describe("The asker's own words. Nothing has checked them."),
  seal: z.string().optional().describe(`If present, the attempt must add it to \`args\` as \`${sealArgument}\`.`),
  t: whole.describe("Unix milliseconds."),
  expires: whole.describe("Unix milliseconds."),
  denial: z.string().optional().describe("While it is open: why the call is denied."),
  approvers: z.array(z.string()).optional().describe("While it is open: who can answer, nearest first."),
  answered_by: z.string().optional(),
  written_by: z.string().optional().describe("The credential that answered in their name, if it was not their own."),
  answer_note: z.string().optional(),
  grants: z.array(z.string()).optional().describe("The ids of an approval's grants."),
  valid_until: whole.optional().describe("When an approval ends, on the stream's clock."),
});
export type RequestView = z.infer<typeof requestViewSchema>;

export const answerViewSchema = requestViewSchema.extend({
  verdicts: z.array(verdictSchema).describe("One for each grant that was issued."),
});
export type AnswerView = z.infer<typeof answerViewSchema>;

/** What last happened to a request that was just made or answered. */
export function lastEventOf({ answered_by, grants }: RequestView): "opened" | "approved" | "declined" {
  if (answered_by === undefined) return "opened";
  return grants ? "approved" : "declined";
}
