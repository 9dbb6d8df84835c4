/** Puts every kind of question to two ledgers or streams, at every checkpoint, and expects the same answers. */
import { expect } from "vitest";
import { Random } from "../../projections/benchmark/random.ts";

export async function expectSameAnswers(real, other, { events, queryOf }, viewsEvery = 6) {
  const random = new Random("questions");
  const ids = events.flatMap(({ grant_id }) => grant_id ?? []);
  const answer = (side, name, query) =>
    Promise.resolve()
      .then(() => side[name](query))
      .catch(({ code, message }) => ({ code, message }));
  const same = async (name, query) =>
    expect(await answer(real, name, query), `${name} ${JSON.stringify(query)}`).toEqual(
      await answer(other, name, query),
    );
  for (let at = 0; at <= events.length; at++) {
    const { time } = await other.check({ ...queryOf(random), at });
    for (const when of [{ at }, { at, time: time + random.between(0, 12) }]) {
      for (let asked = 0; asked < 2; asked++) await same("check", { ...queryOf(random), ...when });
      if (at % viewsEvery !== 0 && at < events.length) continue;
      const { actor, also: _also, ...need } = queryOf(random);
      for (const name of ["ledger", "residual", "graph"]) await same(name, when);
      await same("ledger", { ...when, after: random.between(0, 20), limit: 7 });
      await same("residual", { ...when, ...need, actor });
      await same("who", { ...when, ...need });
      await same("what", { ...when, actor, pending: true });
      await same("impact", { ...when, grant_id: random.pick(ids) });
    }
  }
}
