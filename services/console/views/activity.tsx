import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { callOutcomes } from "../../../schemas/ledger/oversight.ts";
import { limits } from "../../../schemas/limits.ts";
import { amend, href } from "../address.ts";
import { type Refusal, send, streamPath } from "../api.ts";
import { Form, Problem } from "../parts/basics.tsx";
import { Calls, useCalls } from "../parts/calls.tsx";
import { byParent } from "../parts/grants.tsx";
import { type Place, useGrants } from "../parts/stream-page.tsx";
import { instantOf, number, Seen } from "../parts/text.tsx";

const pageCalls = 50;
const sheetPages = 10;

/** Saves the newest matching calls as one sheet. It gives false when older ones were left out. */
async function download(stream: string, query: object): Promise<boolean> {
  const parts: string[] = [];
  let before: string | null | undefined;
  do {
    const response = await send(
      streamPath(stream, "activity", { ...query, before: before ?? undefined, limit: limits.pageItems, format: "csv" }),
    );
    const text = await response.text();
    parts.push(parts.length === 0 ? text : text.slice(text.indexOf("\n") + 1));
    before = response.headers.get("residualauth-next");
  } while (before !== null && parts.length < sheetPages);
  const url = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: url, download: `${stream}-activity.csv` }).click();
  URL.revokeObjectURL(url);
  return before === null;
}

/** A principal sees its own calls, or those under one of its grants. */
function OwnGrants({ stream, params, me }: Place): JSX.Element {
  const tops = byParent(useGrants(stream, { through: me }).data?.grants ?? []).get(null) ?? [];
  return (
    <div class="row">
      {[undefined, ...tops.map(({ grant_id }) => grant_id)].map((grant) => (
        <button
          key={grant}
          type="button"
          aria-pressed={params.grant === grant}
          onClick={() => amend({ grant, before: undefined })}
        >
          {grant === undefined ? "Your own calls" : <Seen text={`Under ${grant}`} />}
        </button>
      ))}
    </div>
  );
}

export function ActivityView(place: Place): JSX.Element {
  const { stream, params, clock, seesAll } = place;
  const { actor, tool, resource, grant, outcome, since, until, before } = params;
  const wall = clock === "wall";
  const query = { actor, tool, resource, grant, outcome, since: instantOf(since, wall), until: instantOf(until, wall) };
  const calls = useCalls(stream, [{ ...query, before }], pageCalls);
  const [saved, setSaved] = useState<boolean | Refusal>(true);
  const next = calls.data?.next ?? null;
  return (
    <section class="card" aria-label="Activity">
      {!seesAll && <OwnGrants {...place} />}
      <Form
        submit="Filter"
        onSubmit={(values) =>
          amend({ ...values, outcome: values.outcome === "any" ? undefined : values.outcome, before: undefined })
        }
        fields={[
          { name: "actor", label: "Actor", value: actor },
          { name: "tool", label: "Tool", value: tool },
          { name: "resource", label: "Resource", value: resource, example: "orders/*" },
          { name: "grant", label: "Under grant", value: grant },
          { name: "outcome", label: "Outcome", value: outcome, choices: ["any", ...callOutcomes] },
          { name: "since", label: "Since", value: since, example: wall ? "7d" : undefined },
          { name: "until", label: "Until", value: until, example: wall ? "2030-01-31" : undefined },
        ]}
      />
      <div class="row middle">
        <button type="button" onClick={() => download(stream, query).then(setSaved, setSaved)}>
          Download CSV
        </button>
        {before && <a href={href("activity", stream, { ...params, before: undefined })}>Newest</a>}
        {saved === false && (
          <span role="status">
            Older calls were left out, past {number(sheetPages * limits.pageItems)}. Narrow the filter.
          </span>
        )}
      </div>
      {typeof saved === "object" && <Problem error={saved} />}
      <Calls
        place={place}
        calls={calls}
        empty={next === null ? "No call matches." : "No call matches among these. There are older ones."}
      />
      {next !== null && (
        <a href={href("activity", stream, { ...params, before: next })} onClick={() => scrollTo(0, 0)}>
          Older calls
        </a>
      )}
    </section>
  );
}
