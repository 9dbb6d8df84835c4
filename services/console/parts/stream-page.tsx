/** What the views of one stream share: its name, its tabs, and who is looking. */
import type { ComponentChildren, JSX } from "preact";
import type { GrantList } from "../../../schemas/ledger/grant-list.ts";
import type { RequestView } from "../../../schemas/ledger/requests.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import type { StreamInfo } from "../../../schemas/ledger/views.ts";
import { type Address, href } from "../address.ts";
import { type Loaded, streamPath, useApi, useTicks } from "../api.ts";
import { When } from "./basics.tsx";
import { number } from "./text.tsx";

const requestsMs = 3_000;
const grantsMs = 15_000;

export interface Place {
  info: StreamInfo;
  stream: string;
  clock: Clock;
  params: Address["params"];
  /** The name in which this token grants, revokes and answers. */
  me: string;
  role: string;
  /** A principal who is not the owner sees only its own business. */
  seesAll: boolean;
  requests: Loaded<{ requests: RequestView[] }>;
}

const tabs = {
  stream: "Overview",
  inbox: "Inbox",
  principals: "Principals",
  grants: "Grants",
  activity: "Activity",
  review: "Review",
  graph: "Graph",
};

export function streamPage(
  tab: keyof typeof tabs,
  Body: (place: Place) => ComponentChildren,
): (address: Address) => JSX.Element {
  return ({ name: stream, params }) => {
    const info = useApi<StreamInfo>(streamPath(stream));
    const caller = useApi<{ role: string }>("me");
    const requests = useApi<{ requests: RequestView[] }>(
      streamPath(stream, "requests"),
      undefined,
      useTicks(requestsMs),
    );
    const waiting = requests.data?.requests.length ?? 0;
    const placeOf = (data: StreamInfo, role: string): Place => {
      const { owner, clock } = data.policy;
      const me = data.principal ?? owner;
      return { info: data, stream, clock, params, me, role, seesAll: role !== "principal" || me === owner, requests };
    };
    return (
      <>
        <div class="heading">
          <h1>{stream}</h1>
          <nav class="tabs" aria-label="This stream">
            {Object.entries(tabs)
              .filter(([view]) => view !== "graph" || caller.data?.role !== "principal")
              .map(([view, title]) => (
                <a key={view} href={href(view, stream)} aria-current={view === tab && "page"}>
                  {title} {view === "inbox" && waiting > 0 && <span class="count">{number(waiting)}</span>}
                </a>
              ))}
          </nav>
        </div>
        <When loaded={info}>
          {(data) => <When loaded={caller}>{({ role }) => <Body {...placeOf(data, role)} />}</When>}
        </When>
      </>
    );
  };
}

export function useGrants(
  stream: string,
  query: Record<string, string | undefined> = {},
  version?: unknown,
): Loaded<GrantList> {
  return useApi(streamPath(stream, "grants", query), undefined, [useTicks(grantsMs), version]);
}

export function CutShort({ list: { grants, total } }: { list: GrantList }): JSX.Element | null {
  if (grants.length === total) return null;
  return (
    <p class="soft">
      This rests on the newest {number(grants.length)} of {number(total)} grants. Search to reach the others.
    </p>
  );
}
