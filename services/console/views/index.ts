/** The views of one stream, by the first word of their address. */
import { h, type JSX } from "preact";
import type { Address } from "../address.ts";
import { streamPage } from "../parts/stream-page.tsx";
import { ActivityView } from "./activity.tsx";
import { Grant, Grants } from "./grants.tsx";
import { GraphView } from "./graph.tsx";
import { Inbox } from "./inbox.tsx";
import { Overview } from "./overview.tsx";
import { Principal, Principals } from "./principals.tsx";
import { ReviewView } from "./review.tsx";

const graph = streamPage("graph", GraphView);
const overview = streamPage("stream", Overview);

export const streamViews = {
  // The overview has no parameters. Links that have some were shared when this address was the graph's.
  stream: (address: Address): JSX.Element => h(Object.keys(address.params).length > 0 ? graph : overview, address),
  inbox: streamPage("inbox", Inbox),
  principals: streamPage("principals", Principals),
  principal: streamPage("principals", Principal),
  grants: streamPage("grants", Grants),
  grant: streamPage("grants", Grant),
  activity: streamPage("activity", ActivityView),
  review: streamPage("review", ReviewView),
  graph,
};
