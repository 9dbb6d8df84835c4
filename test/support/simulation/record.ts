/** What the true log holds, read past every node and folded by the naive reference. */
import { isDeepStrictEqual } from "node:util";
import { recordedEvent } from "../../../schemas/ledger/entry.ts";
import { requestStream } from "../../../schemas/ledger/requests.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { withoutMessage } from "../streams.ts";

export const differs = (a, b) => !isDeepStrictEqual(a, b);

export class TrueRecord {
  events = [];
  /** By id. `openedAt` and `answer.at` count the records of the requests' stream, as `requestRecords` does. */
  requests = new Map();
  requestRecords = 0;
  found = [];

  /** It hears of each append as the log takes it. */
  constructor(log, policy) {
    this.naive = new ReferenceLedger(policy);
    const append = log.append.bind(log);
    log.append = async (stream, expected, records) => {
      const won = await append(stream, expected, records);
      for (const record of won ? records : []) {
        if (stream === "s" && record.verdict) this.addEvent(recordedEvent(record));
        if (stream === requestStream("s")) this.addRequestRecord(JSON.parse(record.body));
      }
      return won;
    };
  }

  get position() {
    return { head: this.naive.head, requestRecords: this.requestRecords };
  }

  get present() {
    return { at: this.naive.head, time: Math.max(Date.now(), this.naive.times.at(-1)) };
  }

  addEvent(recorded) {
    const { verdict, ...event } = recorded;
    const { naive } = this;
    this.events.push(recorded);
    for (const grant of [...new Set(grantsUsedBy(verdict))].map((id) => naive.find(id))) {
      for (const [meter, amount] of Object.entries(grant?.budget ?? {})) {
        const cost = meter === "calls" ? 1 : event.args?.[meter];
        if (cost !== 0 && !(naive.spent(grant, meter, { at: naive.head, time: verdict.t }) + cost <= amount))
          this.found.push(`event ${verdict.seq} overspent ${meter} of ${grant.grant_id}`);
      }
    }
    if (differs(naive.apply(event), withoutMessage(verdict))) this.found.push(`verdict ${verdict.seq} is wrong`);
  }

  addRequestRecord({ type, request: id, call, sealed, digest, expires, by, grants }) {
    const at = ++this.requestRecords;
    if (type === "opened") {
      const { input: _input, ...asked } = call;
      const args = sealed ? { args: { ...call.args, approval_seal: digest } } : {};
      this.requests.set(id, { id, call: { ...asked, ...args }, sealed, expires, openedAt: at });
    } else if (this.requests.get(id).answer) this.found.push(`request ${id} was answered twice`);
    else this.requests.get(id).answer = { at, by, grants: grants.map(({ grant_id }) => grant_id) };
  }
}

export const grantsUsedBy = ({ path = [], also_paths = [] }) => [path, ...also_paths].flat();
