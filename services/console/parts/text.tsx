/** Names, times and terms, as every view shows them. */
import type { JSX } from "preact";
import { sortedEntries } from "../../../schemas/ledger/terms.ts";
import { periodText } from "../../../schemas/ledger/terms-text.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { visibleParts } from "../../../schemas/ledger/visible-text.ts";
import { href } from "../address.ts";

export const number = (value: number): string => value.toLocaleString("en");
export const counted = (value: number, noun: string): string => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

/** Someone else's text. It cannot reorder its neighbours, and what could not be seen is named. */
export function Seen({ text }: { text: string }): JSX.Element {
  return (
    <bdi>{visibleParts(text).map((part, place) => (place % 2 === 0 ? part : <mark key={place}>{part}</mark>))}</bdi>
  );
}

export function PrincipalLink({ stream, name }: { stream: string; name: string }): JSX.Element {
  return (
    <a href={href("principal", stream, { name })}>
      <Seen text={name} />
    </a>
  );
}

export function GrantLink({ stream, id }: { stream: string; id: string }): JSX.Element {
  return (
    <a href={href("grant", stream, { id })}>
      <Seen text={id} />
    </a>
  );
}

const units = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
  ["second", 1_000],
] as const;
const relative = new Intl.RelativeTimeFormat("en");
const latestDate = 8.64e15;

/** In the reader's own zone, or with `from` as a distance from then. */
export function Time({ time, clock, from }: { time: number | null; clock: Clock; from?: number }): JSX.Element {
  if (time === null) return <span class="soft">never</span>;
  if (clock === "logical" || time > latestDate) return <span>t {time}</span>;
  const date = new Date(time);
  const exact = date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  const distance = time - (from ?? 0);
  const [unit, ms] = units.find(([, length]) => Math.abs(distance) >= 2 * length) ?? units[3];
  return (
    <time dateTime={date.toISOString()} title={exact}>
      {from === undefined ? exact : relative.format(Math.round(distance / ms), unit)}
    </time>
  );
}

/** A date with no zone is in the reader's own. */
export function instantOf(text: string | undefined, wall: boolean): string | number | undefined {
  if (text === undefined || /^\d+$/.test(text)) return text && Number(text);
  if (!wall || !/^\d{4}-/.test(text)) return text;
  return Date.parse(/^[\d-]{10}$/.test(text) ? `${text}T00:00` : text) || text;
}

export function rightText({ actions, privilege, resource, purpose }: GrantView): string {
  return `${actions?.join(", ") ?? privilege} on ${resource}${purpose ? ` for ${purpose}` : ""}`;
}

const states = {
  effective: ["good", "effective"],
  pending: ["warn", "not yet valid"],
  expired: ["soft", "expired"],
  revoked: ["bad", "revoked"],
  cascade_revoked: ["bad", "ended from above"],
} as const;

export function State({ grant }: { grant: GrantView }): JSX.Element {
  const [tone, text] = states[grant.state];
  return <span class={tone}>{text}</span>;
}

/** The least share that is left of any meter of its own budget. */
export function shareLeft({ budget, remaining }: GrantView): number | undefined {
  return budget && Math.min(...sortedEntries(budget).map(([meter, amount]) => (remaining?.[meter] ?? 0) / amount));
}

export function Budget({
  grant: { budget, remaining, period },
  clock,
}: {
  grant: GrantView;
  clock: Clock;
}): JSX.Element {
  return (
    <>
      {sortedEntries(budget).map(([meter, amount]) => (
        <span key={meter} class="budget">
          <meter
            max={amount}
            low={amount / 10}
            high={amount / 4}
            optimum={amount}
            value={remaining?.[meter]}
            aria-label={`${meter} left`}
          />
          <span>
            {number(remaining?.[meter] ?? 0)} of {number(amount)} <Seen text={meter} />
            {period && ` / ${periodText(period, clock)}`}
          </span>
        </span>
      ))}
    </>
  );
}
