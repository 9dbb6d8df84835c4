/** Requests, their webhooks, and budgets that are running out. No label holds a name. */

import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import { inSlices } from "../../processors/concurrency.ts";
import type { Authority } from "../../processors/ledger/authority/authority.ts";
import { tightBudgetsInSteps } from "../../projections/ledger/views/tight-budgets.ts";
import { lastEventOf } from "../../schemas/ledger/requests.ts";

export class RequestMetrics {
  readonly webhooks: Counter<"result">;

  constructor(registry: Registry, authority: Authority) {
    const named = (name: string, help: string): { name: string; help: string; registers: Registry[] } => ({
      name: `residualauth_${name}`,
      help,
      registers: [registry],
    });
    const { requests, streamCache } = authority;
    const total = new Counter({
      ...named("requests_total", "Requests and answers that this process recorded."),
      labelNames: ["event"],
    });
    const waited = new Histogram({
      ...named("request_answer_seconds", "Time from a request until a person answered it."),
      buckets: [5, 15, 30, 60, 120, 300, 900, 3_600, 86_400],
    });
    this.webhooks = new Counter({
      ...named("webhooks_total", "Webhooks, once delivered or given up."),
      labelNames: ["result"],
    });
    for (const event of ["opened", "approved", "declined"]) total.inc({ event }, 0);
    for (const result of ["delivered", "failed"]) this.webhooks.inc({ result }, 0);
    requests.listeners.add((stream, view) => {
      total.inc({ event: lastEventOf(view) });
      if (view.answered_by !== undefined)
        waited.observe(Math.max(0, (requests.books.peek(stream)?.clock.now() ?? view.t) - view.t) / 1000);
    });
    const waitsMs = async (): Promise<number[]> => {
      // Another node may have answered.
      const books = [...requests.books.values()].filter((book) => book.known.size > 0);
      await Promise.allSettled(books.map((book) => book.refresh()));
      return books.flatMap((book) => book.open().map(({ opened }) => book.clock.now() - opened.t));
    };
    new Gauge({
      ...named("open_requests", "Open requests, of the streams whose requests this process has read."),
      async collect() {
        this.set((await waitsMs()).length);
      },
    });
    new Gauge({
      ...named("oldest_request_seconds", "How long the oldest of them has waited."),
      async collect() {
        this.set((await waitsMs()).reduce((most, ms) => Math.max(most, ms), 0) / 1000);
      },
    });
    new Gauge({
      ...named("budgets", "Effective grants in memory whose budget is spent, or is low: a tenth or less is left."),
      labelNames: ["state"],
      async collect() {
        const sums = { low: 0, spent: 0 };
        for (const { projection } of [...streamCache.loaded.values()]) {
          const { state } = projection;
          const moment = projection.reader.present();
          const { low, spent } = await projection.withHistory(() => inSlices(tightBudgetsInSteps(state, moment)));
          sums.low += low;
          sums.spent += spent;
        }
        for (const [state, sum] of Object.entries(sums)) this.set({ state }, sum);
      },
    });
  }
}
