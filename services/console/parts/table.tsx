import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { amend } from "../address.ts";
import { number } from "./text.tsx";

const rowsAtOnce = 50;
const collator = new Intl.Collator("en", { numeric: true });

export interface Column<Row> {
  title: string;
  cell(row: Row): ComponentChildren;
  order?(row: Row): string | number;
}

interface Props<Row> {
  label: string;
  columns: Column<Row>[];
  rows: readonly Row[];
  empty: string;
  /** A column's title, after "-" for descending. A table that is given one keeps its order in the address. */
  sort?: string;
  /** How many rows are shown at first. */
  first?: number;
}

function sorted<Row>(rows: readonly Row[], columns: Column<Row>[], sort = ""): readonly Row[] {
  const order = columns.find(({ title }) => title === sort.replace(/^-/, ""))?.order;
  if (order === undefined) return rows;
  const compare = (a: string | number, b: string | number): number =>
    typeof a === "string" ? collator.compare(a, String(b)) : Number(a > Number(b)) - Number(a < Number(b));
  return rows.toSorted((a, b) => compare(order(a), order(b)) * (sort.startsWith("-") ? -1 : 1));
}

/** On a phone, each row becomes a block of labelled lines. */
export function Table<Row>({ label, columns, rows, empty, sort, first = rowsAtOnce }: Props<Row>): JSX.Element {
  const [more, setMore] = useState(0);
  if (rows.length === 0) return <p class="soft">{empty}</p>;
  const directions = (title: string): Map<string | undefined, "ascending" | "descending"> =>
    new Map([
      [title, "ascending"],
      [`-${title}`, "descending"],
    ]);
  const shown = sorted(rows, columns, sort).slice(0, first + more);
  return (
    <>
      <table class={sort === undefined ? "listing" : "listing sortable"} aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, order }) => (
              <th key={title} scope="col" aria-sort={directions(title).get(sort)}>
                {order && sort !== undefined ? (
                  <button type="button" onClick={() => amend({ sort: sort === title ? `-${title}` : title })}>
                    {title}
                  </button>
                ) : (
                  <span>{title}</span>
                )}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {shown.map((row, place) => (
            <tr key={place}>
              {columns.map(({ title, cell }) => {
                const content = cell(row);
                return (
                  <td key={title} data-title={title}>
                    {content !== undefined && content !== false && <div>{content}</div>}
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
      {shown.length < rows.length && (
        <p>
          <button type="button" onClick={() => setMore(more + rowsAtOnce)}>
            Show more
          </button>{" "}
          <span class="soft">
            {number(shown.length)} of {number(rows.length)}
          </span>
        </p>
      )}
    </>
  );
}
