/** Counts the work that questions cause, in steps of about 50 ns, so that a service can bound it and charge for it. */
export class Effort {
  steps = 0;
  /** Steps that some later question will have to take, and that nobody has paid for yet. */
  deferred = 0;
  private limit = Infinity;

  /** It throws `TooCostly` past the bound, so it is never called halfway through a change. */
  spend(steps: number): void {
    this.steps += steps;
    if (this.steps > this.limit) throw new TooCostly();
  }

  /** Runs work, which must not pause, and which may take so many steps. */
  bounded<T>(steps: number, work: () => T): T {
    this.limit = this.steps + steps;
    try {
      return work();
    } finally {
      this.limit = Infinity;
    }
  }
}

export class TooCostly extends Error {}

/** The steps that it takes to hold these arguments, or the values that a rule lists, against one grant. */
export function stepsToCompare(values: Readonly<Record<string, unknown>> | undefined): number {
  let items = 0;
  for (const name in values) {
    const value = values[name];
    items += Array.isArray(value) ? value.length : 1;
  }
  return 1 + (items >> 1);
}
