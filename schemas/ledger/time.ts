import { badInput, quote } from "../errors.ts";

export type Clock = "logical" | "wall";

const iso = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(Z|[+-]\d\d(?::?\d\d)?)$/i;
const duration = /^(?:\d+(?:\.\d+)?(?:ms|s|m|h|d|w))+$/;
const unitMs: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };

/** Unix milliseconds of an ISO 8601 time with a zone, or null when the text is none. */
export function isoToMs(text: string): number | null {
  const [, date, minute, second = "00", fraction = "", zone = ""] = iso.exec(text) ?? [];
  if (date === undefined) return null;
  const local = `${date}T${minute}:${second}.${fraction.padEnd(3, "0").slice(0, 3)}`;
  const utc = new Date(`${local}Z`);
  // Date rolls 30 February over into March.
  if (Number.isNaN(utc.getTime()) || !utc.toISOString().startsWith(local)) return null;
  const offset = /z/i.test(zone) ? "Z" : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : "00"}`;
  const ms = Date.parse(local + offset);
  return Number.isNaN(ms) ? null : ms;
}

function needsWallClock(field: string, value: string): never {
  throw badInput(
    `"${field}" is ${quote(value)}, but this stream's "clock" is logical, so its times are whole numbers. ` +
      `Dates and durations need a stream created with "clock": "wall" (--clock wall).`,
    field,
  );
}

/** A time as a user gives it: a whole number, or on a wall stream also ISO 8601 with a zone. */
export function parseTime(value: unknown, field: string, clock: Clock): number {
  let time = value;
  if (typeof value === "string") {
    if (clock === "logical" && (/^\d{4}-\d\d/.test(value) || duration.test(value))) needsWallClock(field, value);
    time = clock === "wall" ? isoToMs(value) : null;
  }
  if (typeof time === "number" && Number.isSafeInteger(time) && time >= 0) return time + 0;
  const forms =
    clock === "wall" ? "Unix milliseconds or ISO 8601 with a zone (2030-01-31T09:00:00Z)" : "a whole number";
  throw badInput(`"${field}" must be ${forms}, from 0 up, not ${quote(value)}.`, field);
}

/** A length of time: ticks on a logical stream; `90s`, `2h`, `1h30m` or milliseconds on a wall stream. */
export function parseDuration(value: string | number, field: string, clock: Clock): number {
  let length = typeof value === "number" ? value : Number.NaN;
  if (typeof value === "string" && duration.test(value)) {
    if (clock === "logical") needsWallClock(field, value);
    const parts = [...value.matchAll(/([\d.]+)([a-z]+)/g)];
    length = Math.round(parts.reduce((sum, [, size, unit = ""]) => sum + Number(size) * (unitMs[unit] ?? 0), 0));
  } else if (typeof value === "string" && clock === "logical" && /^\d+$/.test(value)) {
    length = Number(value);
  }
  if (Number.isSafeInteger(length) && length > 0) return length;
  const forms = clock === "wall" ? "a duration with a unit, such as 90s, 15m, 2h or 7d" : "a whole number of ticks";
  throw badInput(`"${field}" must be ${forms}, not ${quote(value)}.`, field);
}

/** A time as people read it. */
export function showTime(time: number, clock: Clock): string {
  return clock === "wall" && time <= 253_402_300_799_999 ? new Date(time).toISOString() : String(time);
}
