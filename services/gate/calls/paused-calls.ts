/** Calls whose server has asked for input. The client's retry is the same call, and is not charged again. */
import { hash } from "node:crypto";
import type { Claim } from "../../../processors/ledger/guard/claim.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import type { RawJson } from "../mapping/raw-json.ts";

interface Paused {
  key: string;
  verdict: Verdict;
  timer: NodeJS.Timeout;
  giveUp(): void;
}

/** A retry must bring the same arguments and the server's state. Its trace may be another. */
function keyOf(claim: Claim, holder: RawJson): string {
  return hash("sha256", JSON.stringify([{ ...claim, trace_id: undefined }, holder.member("requestState")?.text]));
}

export class PausedCalls {
  private readonly calls = new Set<Paused>();

  get size(): number {
    return this.calls.size;
  }

  add(claim: Claim, result: RawJson, verdict: Verdict, giveUp: () => void): void {
    const timer = setTimeout(() => this.remove(paused).giveUp(), limits.gateWaitingMs).unref();
    const paused: Paused = { key: keyOf(claim, result), verdict, timer, giveUp };
    this.calls.add(paused);
  }

  /** The verdict of the call that a request goes on with. Each question of the server's pays for one retry. */
  take(claim: Claim, params: RawJson | undefined): Verdict | undefined {
    if (this.size === 0 || !(params?.member("requestState") ?? params?.member("inputResponses"))) return undefined;
    const key = keyOf(claim, params as RawJson);
    const paused = [...this.calls].find((call) => call.key === key);
    return paused && this.remove(paused).verdict;
  }

  dropAll(): void {
    for (const paused of this.calls) this.remove(paused).giveUp();
  }

  private remove(paused: Paused): Paused {
    clearTimeout(paused.timer);
    this.calls.delete(paused);
    return paused;
  }
}
