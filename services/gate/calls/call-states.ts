/**
 * The states of a gated call, and those that each may lead to. From any of them a call may also end.
 *
 * A call is `sent` only straight after its authority was read, in `deciding` or `confirming`. Whatever else it must
 * wait for comes before that, so a call that has waited for a person or for input is `queued` again.
 */
const transitions = {
  received: ["queued"],
  /** It waits for the server to be ready, and then for its paths. It leaves with those resolved and locked. */
  queued: ["deciding", "confirming"],
  /** Its attempt is being recorded. An allowed one is the call's only charge. */
  deciding: ["awaitingApproval", "confirming", "sent"],
  /** It was denied, and a person has been asked. It holds no lock. */
  awaitingApproval: ["queued"],
  /** It was allowed earlier, and the ledger is asked whether that still holds. */
  confirming: ["sent"],
  sent: ["awaitingInput", "runningAsTask"],
  /** The server has asked for input, and the client has yet to bring it. It holds no lock, and is not watched. */
  awaitingInput: ["queued"],
  runningAsTask: [],
  ended: [],
} as const;

export type CallState = keyof typeof transitions;

export function mayFollow(state: CallState, next: CallState): boolean {
  return (transitions[state] as readonly CallState[]).includes(next);
}
