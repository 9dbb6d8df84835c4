import { LargeMap } from "../large-map.ts";
import type { StoredGrant } from "./stored-grant.ts";

const empty: readonly StoredGrant[] = [];
/** `push` leaves room for 16 more, which would double the size of a short list. */
const copiedUpTo = 16;

/** For each name, some grants in issue order. */
export class GrantLists {
  private readonly lists = new LargeMap<StoredGrant[]>();

  of(name: string): readonly StoredGrant[] {
    return this.lists.get(name) ?? empty;
  }

  /** Gives the first grant under that name, whose copy of the name the others can share. */
  add(name: string, grant: StoredGrant): StoredGrant {
    const list = this.lists.get(name);
    if (list === undefined || list.length < copiedUpTo) this.lists.set(name, list?.concat(grant) ?? [grant]);
    else list.push(grant);
    return list?.[0] ?? grant;
  }

  removeNewest(name: string): void {
    const list = this.lists.get(name);
    if (list?.length === 1) this.lists.delete(name);
    else list?.pop();
  }

  removeArchived(names: Iterable<string>): void {
    for (const name of new Set(names)) {
      const kept = this.of(name).filter((grant) => !grant.isArchived);
      if (kept.length === 0) this.lists.delete(name);
      else this.lists.set(name, kept.slice());
    }
  }
}
