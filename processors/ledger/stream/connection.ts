import { must } from "../../../schemas/errors.ts";
import type { Comparison, Place } from "../../../schemas/ledger/diff.ts";
import type { PolicyInput } from "../../../schemas/ledger/policy.ts";
import type { Withdrawal, WithdrawRequest } from "../../../schemas/tokens.ts";
import type { StreamHead } from "../../log/port.ts";
import type { Backend } from "../backend.ts";
import { stopWatching } from "../guard/authority-watch.ts";
import { Stream } from "./stream.ts";

/** The streams of one log. */
export class Connection {
  readonly #backend: Backend;

  /** @internal Connections come from `open` and `Client`. */
  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Opens a stream with this policy, or finds it already so. A different policy is a `CONFLICT`. */
  async create(name: string, policy: PolicyInput): Promise<Stream> {
    const stream = this.stream(name);
    await this.#backend.create(name, policy);
    return stream;
  }

  /** A handle to a stream. Whether it exists shows at the first call. */
  stream(name: string): Stream {
    return new Stream(this.#backend, name);
  }

  streams(): Promise<StreamHead[]> {
    return this.#backend.streams();
  }

  /** Whether any future can tell two checkpoints apart, and if so, a short one that does. */
  diff(left: Place, right: Place): Promise<Comparison> {
    return this.#backend.diff(left, right);
  }

  /** Ends one token, or all of a principal's so far. It holds on every node once this resolves. */
  withdraw(request: WithdrawRequest): Promise<Withdrawal> {
    return must(this.#backend.withdraw?.(request), "a backend with tokens");
  }

  /** Finishes the appends under way, and ends the subscriptions and the guarded calls. */
  close(): Promise<void> {
    stopWatching(this.#backend);
    return this.#backend.close();
  }
}
