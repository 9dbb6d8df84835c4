/** Requests for approval. What a card shows in its frame is all that the approval is bound to. */
import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import type { RequestView } from "../../../schemas/ledger/requests.ts";
import { sortedEntries } from "../../../schemas/ledger/terms.ts";
import { call, type Loaded, type Refusal, streamPath, useApi, useTicks } from "../api.ts";
import { Fact, Problem } from "../parts/basics.tsx";
import type { Place } from "../parts/stream-page.tsx";
import { Seen, Time } from "../parts/text.tsx";

const endings = {
  open: ["warn", "Open"],
  approved: ["good", "Approved"],
  used: ["good", "Approved and used"],
  void: ["bad", "Approved, and now void"],
  declined: ["bad", "Declined"],
  lapsed: ["soft", "Lapsed with no answer"],
} as const;

/** Nothing is cut short, and values keep their quotes, so that "5" is not taken for 5. */
function BoundCall({ request }: { request: RequestView }): JSX.Element {
  const { via, tool, args, also = [], input } = request;
  const exact = (text: string): JSX.Element => (
    <code>
      <Seen text={text} />
    </code>
  );
  return (
    <dl class="facts bound">
      {via && <Fact name="On behalf of">{exact(via)}</Fact>}
      {tool && <Fact name="Tool">{exact(tool)}</Fact>}
      {[request, ...also].map(({ action, resource, purpose }, place) => (
        <Fact key={place} name={place === 0 ? "Action" : "And"}>
          {exact(action)} on {exact(resource)} {purpose && <>for {exact(purpose)}</>}
        </Fact>
      ))}
      {args && (
        <Fact name="Arguments">
          {sortedEntries(args).map(([name, value]) => (
            <div key={name}>
              {exact(name)} = <strong>{exact(JSON.stringify(value))}</strong>
            </div>
          ))}
        </Fact>
      )}
      {input !== undefined && (
        <Fact name="Whole input">
          {input.split(/(?<=,)(?=")/).map((part, place) => (
            <span key={place} class="piece">
              {exact(part)}
            </span>
          ))}
        </Fact>
      )}
    </dl>
  );
}

function Answering({
  place,
  request,
  onAnswer,
}: {
  place: Place;
  request: RequestView;
  onAnswer(result: Loaded<RequestView>): void;
}): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const note = useRef<HTMLInputElement>(null);
  const answer = (answering: string): void => {
    dialog.current?.close();
    call<RequestView>(streamPath(place.stream, `requests/${request.request}/${answering}`), {
      note: note.current?.value,
    }).then(
      (data) => onAnswer({ data }),
      (error: Refusal) => onAnswer({ error: Object.assign(error, error.status === 403 && { status: -1 }) }),
    );
  };
  return (
    <>
      <label>
        Note to the asker (optional)
        <input ref={note} autocomplete="off" />
      </label>
      <div class="choices">
        <button type="button" class="danger" onClick={() => answer("decline")}>
          Decline
        </button>
        <button type="button" class="primary" onClick={() => dialog.current?.showModal()}>
          Approve…
        </button>
      </div>
      <dialog ref={dialog} aria-label="Confirm the approval">
        <div class="stack">
          <p>
            Let <Seen text={request.actor} /> make this call once, on the authority and budgets of{" "}
            <Seen text={place.me} />?
          </p>
          <BoundCall request={request} />
          <div class="choices">
            <button type="button" onClick={() => dialog.current?.close()}>
              Back
            </button>
            <button type="button" class="primary" onClick={() => answer("approve")}>
              Approve once
            </button>
          </div>
        </div>
      </dialog>
    </>
  );
}

function RequestCard({ place, id, listed }: { place: Place; id: string; listed?: RequestView }): JSX.Element {
  const [answered, setAnswered] = useState<Loaded<RequestView>>({});
  const last = useRef(listed);
  const ticks = useTicks(listed ? null : 3_000);
  // Once it has left the list, it is followed for as long as its state can change.
  const isSettled = last.current !== undefined && !["open", "approved"].includes(last.current.state);
  const single = useApi<RequestView>(
    listed ? null : streamPath(place.stream, `requests/${encodeURIComponent(id)}`),
    undefined,
    isSettled || ticks,
  );
  last.current = single.data ?? answered.data ?? listed ?? last.current;
  const request = last.current;
  if (request === undefined) return single.error ? <Problem error={single.error} /> : <p class="soft">Loading…</p>;
  const { actor, state, note, denial, approvers, answered_by, answer_note, seal, t, expires } = request;
  const isOpen = state === "open" && single.error?.status !== 404;
  const [tone, ending] = state === "open" ? ["soft", "You can no longer answer this"] : endings[state];
  return (
    <article class="card request" aria-label={`Request ${id}`}>
      <h2>
        <Seen text={actor} /> asks for one call
      </h2>
      <BoundCall request={request} />
      {seal === undefined && (
        <p class="soft">The approval fixes only what is shown here. The tool may take other input besides.</p>
      )}
      {note !== undefined && (
        <figure class="claim">
          <figcaption>The agent's own words. Nothing has checked them.</figcaption>
          <blockquote>
            <Seen text={note} />
          </blockquote>
        </figure>
      )}
      <dl class="facts">
        {denial && (
          <Fact name="Why denied">
            <Seen text={denial.replace(/\b[A-Z_]{7,}: /g, "")} />
          </Fact>
        )}
        {approvers && (
          <Fact name="Can answer">
            <Seen text={approvers.join(", ")} />
          </Fact>
        )}
        <Fact name="Asked">
          <Time time={t} clock="wall" from={Math.max(Date.now(), t + 1_000)} />
          {isOpen && (
            <>
              , lapses <Time time={expires} clock="wall" from={Date.now()} />
            </>
          )}
        </Fact>
      </dl>
      {answered.error && <Problem error={answered.error} />}
      {isOpen && approvers && place.role !== "auditor" && (
        <Answering place={place} request={request} onAnswer={setAnswered} />
      )}
      <p role="status">
        {!isOpen && <span class={tone}>{ending}. </span>}
        {answered_by && (
          <Seen
            text={`Answered by ${answered_by}${request.written_by ? ` (written by the ${request.written_by})` : ""}${answer_note ? `: ${answer_note}` : "."}`}
          />
        )}
      </p>
    </article>
  );
}

/** A card keeps its place once it has been shown, so that no other slides under a finger. */
export function Inbox(place: Place): JSX.Element {
  const { requests, params } = place;
  const shown = useRef(new Set<string>()).current;
  if (params.request) shown.add(params.request);
  const open = new Map(requests.data?.requests.map((request) => [request.request, request]));
  for (const id of open.keys()) shown.add(id);
  return (
    <>
      {requests.error && <Problem error={requests.error} />}
      {shown.size === 0 && requests.data && (
        <p class="card soft">No request is waiting. New ones appear here by themselves.</p>
      )}
      <div class="inbox">
        {[...shown].map((id) => (
          <RequestCard key={id} place={place} id={id} listed={open.get(id)} />
        ))}
      </div>
    </>
  );
}
