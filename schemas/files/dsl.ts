/**
 * The ledger DSL. `G` is the paper's record; the other letters and the `name=value` fields after the fixed ones let a
 * whole stream be written in it. A backslash escapes `|`, itself and line ends.
 */
import { badInput, quote } from "../errors.ts";
import type { GrantView } from "../ledger/views.ts";

const layouts = {
  grant: "grant_id t valid_from valid_until issuer subject privilege resource delegable purpose".split(" "),
  revoke: ["grant_id", "t", "by"],
  attempt: ["t", "actor", "action", "resource", "purpose"],
  status: ["t", "text"],
  policy: ["owner"],
  amend: ["t", "by"],
};
type RecordType = keyof typeof layouts;
const letters: Record<RecordType, string> = {
  grant: "G",
  revoke: "R",
  attempt: "A",
  status: "S",
  policy: "P",
  amend: "M",
};
const types = new Map(Object.entries(letters).map(([type, letter]) => [letter, type as RecordType]));
/** Where `*` stands for "none". In any other field it is itself. */
const starred = new Set(["t", "valid_from", "valid_until", "purpose"]);

function cell(value: unknown): string {
  if (typeof value === "boolean") return value ? "1" : "0";
  const text = typeof value === "object" ? JSON.stringify(value) : String(value);
  if (!/[\\|\n\r]/.test(text)) return text;
  return text.replace(/[\\|]/g, "\\$&").replaceAll("\n", "\\n").replaceAll("\r", "\\r");
}

/** One event or policy, in its plain form, as a line. */
export function toDsl(item: { type: RecordType }): string {
  const fields = item as Record<string, unknown>;
  const layout = layouts[item.type];
  const defaults: Record<string, unknown> = item.type === "grant" ? { valid_from: fields.t, delegable: false } : {};
  const cells = [letters[item.type]];
  for (const name of layout) cells.push(cell(fields[name] ?? defaults[name] ?? "*"));
  for (const name of Object.keys(fields)) {
    if (name !== "type" && fields[name] !== null && !layout.includes(name)) cells.push(`${name}=${cell(fields[name])}`);
  }
  return cells.join("|");
}

/** Grants as `G` records. A parent is named only where the issuer holds more than one grant that could be it. */
export function grantsToDsl(grants: readonly GrantView[]): string[] {
  return withNeededParents(grants).map(({ state: _state, seq: _seq, ended_at: _at, ended_by: _by, ...view }) => {
    const { remaining: _left, renews_at: _renews, available: _available, replaces: _replaces, ...grant } = view;
    return toDsl({ type: "grant", ...grant });
  });
}

/** The grants, each with its parent only where that could not be worked out. */
export function withNeededParents(grants: readonly GrantView[]): GrantView[] {
  const holding = (principal: string, resource: string): string => JSON.stringify([principal, resource]);
  const exact = new Map<string, number>();
  const wild = new Map<string, number>();
  for (const { delegable, subject, resource } of grants) {
    const [tally, key] = resource.endsWith("*") ? [wild, subject] : [exact, holding(subject, resource)];
    if (delegable) tally.set(key, (tally.get(key) ?? 0) + 1);
  }
  return grants.map((grant) => {
    const candidates = (exact.get(holding(grant.issuer, grant.resource)) ?? 0) + (wild.get(grant.issuer) ?? 0);
    return candidates > 1 ? grant : { ...grant, parent: null };
  });
}

function split(line: string): string[] {
  if (!line.includes("\\")) return line.split("|");
  const cells: string[] = [];
  let current = "";
  for (let index = 0; index < line.length; index++) {
    const char = line.charAt(index);
    const escaped = char === "\\" ? { "\\": "\\", "|": "|", n: "\n", r: "\r" }[line.charAt(index + 1)] : undefined;
    if (escaped !== undefined) index++;
    if (char === "|") {
      cells.push(current);
      current = "";
    } else current += escaped ?? char;
  }
  return [...cells, current];
}

export function looksLikeDsl(line: string): boolean {
  return /^\s*[GRASPM]\s*\|/i.test(line);
}

/** The fields of one line, each still as text. */
export function fromDsl(line: string): Record<string, string> {
  const [letter = "", ...cells] = split(line);
  const type = types.get(letter.trim().toUpperCase());
  if (type === undefined) throw badInput(`A DSL record starts with G, R, A, S, P or M and "|", not ${quote(letter)}.`);
  const layout = layouts[type];
  const shape = `${letter.trim()}|${layout.join("|")}`;
  const missing = layout[cells.length];
  if (missing !== undefined) throw badInput(`"${missing}" is missing: the record is ${shape}.`, missing);
  const fields = new Map<string, string>([["type", type]]);
  cells.forEach((text, index) => {
    const fixed = layout[index];
    const [, name = fixed, value = text] = fixed === undefined ? (/^\s*(\w+)=(.*)$/s.exec(text) ?? []) : [];
    if (name === undefined || fields.has(name)) {
      throw badInput(`${quote(text)} is one field too many for ${shape}. Write "|" inside a name as "\\|".`);
    }
    fields.set(name, starred.has(name) && value.trim() === "*" ? "" : value);
  });
  return Object.fromEntries(fields);
}
