import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import type { StreamHead } from "../../../processors/log/port.ts";
import { type Address, amend, href } from "../address.ts";
import { useApi } from "../api.ts";
import { Form, Grid, When } from "../parts/basics.tsx";

const rowsShown = 200;

/** The episodes of runs would bury the rest, so they show only when searched for. */
export function StreamsView({ view, params: { search } }: Address): JSX.Element {
  const listed = useApi<{ streams: StreamHead[] }>("streams");
  const [only, another] = listed.data?.streams ?? [];
  // With one stream there is nothing to choose, so the console opens on its overview.
  useEffect(() => {
    if (view === "" && only && !another) location.replace(href("stream", only.stream));
  }, [view, only?.stream]);
  return (
    <section class="card">
      <h1>Streams</h1>
      <Form fields={[{ name: "search", label: "Search by name", value: search }]} submit="Search" onSubmit={amend} />
      <When loaded={listed}>
        {({ streams }) => {
          const found = streams.filter(({ stream }) => (search ? stream.includes(search) : !/^run-.*:/.test(stream)));
          if (found.length === 0)
            return (
              <p class="soft">
                No stream here. Open one with: residualauth create --stream acme --owner org --clock wall
              </p>
            );
          const rows = found.slice(0, rowsShown).map(({ stream, head }) => [
            <a key={stream} href={href("stream", stream)}>
              {stream}
            </a>,
            head.toLocaleString("en"),
          ]);
          return (
            <>
              <Grid label="Streams" head={["Stream", "Events"]} rows={rows} />
              {found.length > rowsShown && (
                <p class="soft">
                  The first {rowsShown} of {found.length}. Search to find the others.
                </p>
              )}
            </>
          );
        }}
      </When>
    </section>
  );
}
