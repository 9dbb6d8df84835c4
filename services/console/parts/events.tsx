import type { JSX } from "preact";
import type { EventPage } from "../../../processors/ledger/backend.ts";
import { streamPath, useApi } from "../api.ts";
import { eventText, Outcome, When } from "./basics.tsx";

const windowEvents = 12;

/** The events around a checkpoint. Those after it are shown as still to come. */
export function Events({
  stream,
  at,
  head,
  onPick,
}: {
  stream: string;
  at: number;
  head: number;
  onPick: (seq: number) => void;
}): JSX.Element {
  const after = Math.max(0, Math.min(at - windowEvents / 2, head - windowEvents));
  const page = useApi<EventPage>(
    streamPath(stream, "events", { after, limit: windowEvents }),
    undefined,
    Math.min(head, after + windowEvents),
  );
  return (
    <When loaded={page}>
      {({ events }) =>
        events.length === 0 ? (
          <p class="soft">No events yet. Issue a grant below, and it will appear here.</p>
        ) : (
          <ol class="events">
            {events.map(({ verdict, ...event }) => (
              <li key={verdict.seq}>
                <button
                  type="button"
                  class={`event ${verdict.seq > at ? "ahead" : ""}`}
                  aria-current={verdict.seq === at}
                  onClick={() => onPick(verdict.seq)}
                >
                  #{verdict.seq} {eventText(event)}: <Outcome verdict={verdict} />
                </button>
              </li>
            ))}
          </ol>
        )
      }
    </When>
  );
}
