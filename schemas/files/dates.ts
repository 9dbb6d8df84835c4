/** Dates as spreadsheets write them. What could be read two ways is refused, with the flag that settles it. */
import { DateTime, Info } from "luxon";
import { badInput, quote } from "../errors.ts";

export interface DateOptions {
  /** For times that name no zone: `UTC`, `+02:00` or an IANA name. */
  zone?: string;
  /** For dates such as 01/02/2030. */
  dateOrder?: "dmy" | "mdy";
}

const written =
  /^(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:(?:T|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?)? ?(Z|UTC|GMT|[+-]\d\d:?\d\d)?$/i;

/** Unix milliseconds, or null when the text does not look like a date at all. */
export function readDate(text: string, field: string, options: DateOptions): number | null {
  const [, first, second, third = "", hours = "0", minutes = "0", seconds = "0", fraction = "", half, ownZone] =
    written.exec(text) ?? [];
  if (first === undefined) return null;
  const refuse = (cause: string): Error => badInput(`"${field}" is ${quote(text)}, which ${cause}.`, field);
  const [a, b, c] = [Number(first), Number(second), Number(third)];
  let date = { year: a, month: b, day: c };
  if (first.length < 4) {
    if (third.length < 4) throw refuse("has no four-digit year. Write it as 2030-01-31");
    const order = options.dateOrder ?? evidentOrder(a, b);
    if (order === null) throw refuse("could have the day or the month first. Pass --date-order dmy or mdy");
    date = order === "dmy" ? { year: c, month: b, day: a } : { year: c, month: a, day: b };
  }
  const name = ownZone ?? options.zone;
  if (name === undefined) throw refuse("has no time zone. Pass --zone UTC, --zone Europe/Berlin or the like");
  const zone = Info.normalizeZone(/^z$/i.test(name) ? "UTC" : name.replace(/^([+-]\d\d):?(\d\d)$/, "UTC$1:$2"));
  if (!zone.isValid) throw badInput(`${quote(name)} is not a known time zone.`, "zone");
  const hour = half === undefined ? Number(hours) : (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0);
  const millisecond = Number(fraction.padEnd(3, "0").slice(0, 3));
  const time = DateTime.fromObject(
    { ...date, hour, minute: Number(minutes), second: Number(seconds), millisecond },
    { zone },
  );
  if (!time.isValid || time.hour !== hour) throw refuse(`does not exist in ${name}`);
  if (time.getPossibleOffsets().length > 1) throw refuse(`happens twice in ${name}. Write its offset, as in +01:00`);
  return time.toMillis();
}

/** The order of day and month, where only one reading is a date or both give the same. */
function evidentOrder(first: number, second: number): "dmy" | "mdy" | null {
  if (first > 12 || first === second) return "dmy";
  return second > 12 ? "mdy" : null;
}
