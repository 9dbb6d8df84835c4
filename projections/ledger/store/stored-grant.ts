/** A grant in memory, and as the plain values that a snapshot, a copy or the archive holds. */
import { ownValue } from "../../../schemas/ledger/terms.ts";
import { type CallFilter, filterOf } from "../call-filter.ts";
import { type Grant, type GrantNumber, never, type StatedTerms } from "../grant.ts";
import type { History } from "./history.ts";
import { Meters, type SavedMeters } from "./meters.ts";

/** JSON has no Infinity, so an end that never comes is null. The parent is its number, or -1. */
export type GrantRecord = [
  number: GrantNumber,
  parent: number,
  id: string,
  subject: string,
  resource: string,
  purpose: string | null,
  rank: number,
  delegable: boolean,
  from: number,
  until: number | null,
  seq: number,
  t: number,
  endedAt: number | null,
  stated: StatedTerms | null,
  meters: SavedMeters | null,
];

/** What most grants lack. */
interface Terms {
  readonly purpose: string | null;
  readonly stated: StatedTerms;
  readonly filter: CallFilter | null;
  readonly nearestBudget: Meters | null;
}

const nothingStated: StatedTerms = Object.freeze({});
const [rankMask, delegableBit, archivedBit, depthShift] = [3, 4, 8, 4];

/** A sub-agent inherits its parent's rules, and a list of 10,000 values is then kept once. It takes over `stated`. */
function sharingRules(stated: StatedTerms | null, parent: Grant | null): StatedTerms | null {
  const { where } = stated ?? {};
  for (const { name } of (where && parent?.filter?.rules) || []) {
    const rule = ownValue(parent?.stated.where, name);
    const own = ownValue(where, name);
    if (!(rule && own && "in" in rule && "in" in own) || rule.in.length !== own.in.length) continue;
    if (rule.in.every((value, place) => value === own.in[place])) Object.defineProperty(where, name, { value: rule });
  }
  return stated;
}

/** Each field costs 8 bytes a grant, so the small ones share `bits`, and the rare ones `terms`. */
export class StoredGrant implements Grant {
  /** Not readonly, so that grants can share one copy of each name. What a check reads comes first, to share cache lines. */
  subject: string;
  resource: string;
  private bits: number;
  private readonly terms: Terms | null;
  readonly parent: StoredGrant | null;
  readonly id: string;
  /** Null for never: Infinity would be a boxed number in each grant. */
  revokedAt: number | null;
  private readonly validUntil: number | null;
  readonly seq: number;
  readonly from: number;
  readonly number: GrantNumber;
  readonly t: number;
  newestChild: StoredGrant | null = null;
  olderSibling: StoredGrant | null = null;

  constructor(record: GrantRecord, parent: StoredGrant | null, history: History, filterFor = filterOf) {
    this.number = record[0];
    this.parent = parent;
    this.id = record[2];
    this.subject = record[3];
    this.resource = record[4];
    this.bits = record[6] | (record[7] ? delegableBit : 0) | (((parent?.depth ?? 0) + 1) << depthShift);
    this.from = record[8];
    this.validUntil = record[9];
    this.seq = record[10];
    this.t = record[11];
    this.revokedAt = record[12];
    const [stated, meters, above] = [
      sharingRules(record[13], parent) ?? nothingStated,
      record[14],
      parent?.nearestBudget ?? null,
    ];
    const { budget, period } = stated;
    const own = budget && meters && new Meters({ grant: this, above, history }, { budget, period }, meters);
    const purpose = record[5];
    const isPlain = stated === nothingStated && above === null && purpose === null;
    this.terms = isPlain
      ? null
      : { purpose, stated, filter: filterFor(stated, parent?.filter), nearestBudget: own ?? above };
  }

  get rank(): number {
    return this.bits & rankMask;
  }

  get delegable(): boolean {
    return (this.bits & delegableBit) !== 0;
  }

  get depth(): number {
    return this.bits >> depthShift;
  }

  get until(): number {
    return this.validUntil ?? never;
  }

  get endedAt(): number {
    return this.revokedAt ?? never;
  }

  get purpose(): string | null {
    return this.terms?.purpose ?? null;
  }

  get stated(): StatedTerms {
    return this.terms?.stated ?? nothingStated;
  }

  get filter(): CallFilter | null {
    return this.terms?.filter ?? null;
  }

  get nearestBudget(): Meters | null {
    return this.terms?.nearestBudget ?? null;
  }

  get ownMeters(): Meters | null {
    return this.stated.budget ? this.nearestBudget : null;
  }

  /** The checkpoint at which its own calls ran out for good, or `never`. */
  get closedAt(): number {
    return this.ownMeters?.closedAt ?? never;
  }

  /** The archive has it, and the next sweep takes it out of memory. */
  get isArchived(): boolean {
    return (this.bits & archivedBit) !== 0;
  }

  markArchived(): void {
    this.bits |= archivedBit;
  }

  /** As it stood at a checkpoint, with no earlier spending. Without one, all that memory has of it. */
  toRecord(at = never): GrantRecord {
    const { stated, ownMeters } = this;
    return [
      this.number,
      this.parent?.number ?? -1,
      this.id,
      this.subject,
      this.resource,
      this.purpose,
      this.rank,
      this.delegable,
      this.from,
      this.validUntil,
      this.seq,
      this.t,
      this.endedAt <= at ? this.revokedAt : null,
      stated === nothingStated ? null : stated,
      (at === never ? ownMeters?.save() : ownMeters?.saveAt(at)) ?? null,
    ];
  }
}
