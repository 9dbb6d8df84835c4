import type { Args } from "../../../schemas/ledger/terms.ts";
import type { Cover } from "../cover.ts";
import type { Grant } from "./grant-rows.ts";

/** What a search asks of a grant's terms. */
export interface TermsRequirement {
  /** Arguments that every cover which will do must admit. They only narrow the search. */
  readonly values: Args | undefined;
  isCoveredBy(cover: Cover): boolean;
  /** False for a grant that is as if never issued. Null when all count. */
  readonly counts: ((grant: Grant) => boolean) | null;
  /** Whether the budgets on an effective grant's chain let it be used. */
  hasRoom(grant: Grant): boolean;
}

/** A privilege rank and a purpose's number. `none` is no purpose; a purpose that no grant has is `none` too. */
export interface Requirement {
  readonly rank: number;
  readonly purpose: number;
  /** Whether only a grant that can be passed on will do. */
  readonly delegable: boolean;
  /** Null where no grant has terms and all count. */
  readonly terms: TermsRequirement | null;
}
