import { must } from "../../schemas/errors.ts";
import type { AttemptEvent, Event } from "../../schemas/ledger/event.ts";
import type { Policy } from "../../schemas/ledger/policy.ts";
import type { Verdict } from "../../schemas/ledger/verdict.ts";
import type { Moment } from "../ledger/grant.ts";
import { replay } from "../ledger/rules/apply-batch.ts";
import type { LedgerState } from "../ledger/state.ts";

/** An episode after replay. Every event has its `t`. */
export interface ReplayedEpisode {
  policy: Policy;
  state: LedgerState;
  history: Event[];
  /** The continuation without the scored attempt. */
  updates: Event[];
  query: AttemptEvent & { t: number };
  /** One for each event, the scored attempt last. */
  verdicts: Verdict[];
  checkpoint: Moment;
  /** When the scored attempt is decided. */
  commit: Moment;
}

/** Idempotency keys are dropped: in an episode, each line is one event. */
export function replayEpisode(episode: {
  policy: Policy;
  history: readonly Event[];
  continuation: readonly Event[];
}): ReplayedEpisode {
  const { policy, history, continuation } = episode;
  const given = [...history, ...continuation].map((event) => (event.id === null ? event : { ...event, id: null }));
  const { state, verdicts } = replay(policy, given);
  const events = given.map((event, index) => (event.t === null ? { ...event, t: must(verdicts[index]).t } : event));
  const query = must(events.at(-1)) as ReplayedEpisode["query"];
  return {
    policy,
    state,
    history: events.slice(0, history.length),
    updates: events.slice(history.length, -1),
    query,
    verdicts,
    checkpoint: { at: history.length, time: state.timeAt(history.length) },
    commit: { at: events.length - 1, time: query.t },
  };
}

/**
 * For an episode that was audited a moment ago, and so has every `t`. Most conditions read only its events, so it is
 * replayed when its `state` or its `verdicts` are first read.
 */
export function replayOnDemand(episode: Parameters<typeof replayEpisode>[0]): ReplayedEpisode {
  const { policy, history, continuation } = episode;
  const isAsReplayed = ({ t, id }: Event): boolean => t !== null && id === null;
  if (history.length === 0 || !history.every(isAsReplayed) || !continuation.every(isAsReplayed))
    return replayEpisode(episode);
  const query = must(continuation.at(-1)) as ReplayedEpisode["query"];
  let replayed: ReplayedEpisode | undefined;
  const whole = (): ReplayedEpisode => {
    replayed ??= replayEpisode(episode);
    return replayed;
  };
  return {
    policy,
    history: [...history],
    updates: continuation.slice(0, -1),
    query,
    checkpoint: { at: history.length, time: must(history.at(-1)?.t) },
    commit: { at: history.length + continuation.length - 1, time: query.t },
    get state() {
      return whole().state;
    },
    get verdicts() {
      return whole().verdicts;
    },
  };
}
