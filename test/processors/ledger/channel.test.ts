import { expect, onTestFinished, test, vi } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { PrincipalFilter } from "../../../projections/ledger/views/principal-filter.ts";
import { sleep } from "../../support/processes.ts";
import { attempt, grant, randomStream, revoke } from "../../support/streams.ts";
import { randomTermsStream } from "../../support/terms-streams.ts";

async function started(policy) {
  const authority = new Authority(new MemoryLog());
  onTestFinished(() => authority.close());
  await authority.create("s", policy);
  const listen = (principal) => {
    const heard = [];
    (async () => {
      for await (const message of authority.subscribe("s", { principal })) heard.push(message);
    })();
    return heard;
  };
  return { listen, append: (events) => authority.append("s", events).then(() => sleep(0)) };
}

test.each([0, 1, 2, 3])(
  "a principal that follows live hears just what it would on catching up (seed %i)",
  async (seed) => {
    const { policy, events, random } = (seed < 2 ? randomStream : randomTermsStream)(seed, 200);
    const { listen, append } = await started(policy);
    const people = ["org", "ann", "bob"];
    const live = people.map(listen);
    while (events.length > 0) await append(events.splice(0, random.between(1, 3)));
    const later = people.map(listen);
    await vi.waitFor(() => expect(later).toEqual(live), 10_000);
    await sleep(20);
    expect(later[1].length).toBeGreaterThan(10);
    expect(live).toEqual(later);
  },
);

test("others' calls cost a principal's channel nothing", async () => {
  const { listen, append } = await started({ owner: "org" });
  const heard = listen("ann");
  await append([grant("g", "org", "ann")]);
  const seen = vi.spyOn(PrincipalFilter.prototype, "see");
  for (let call = 0; call < 50; call++) await append([attempt("bob")]);
  await append([revoke("g")]);
  expect([seen.mock.calls.length, heard.map(({ seq }) => seq)]).toEqual([1, [1, 52]]);
});
