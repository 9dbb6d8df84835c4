import { strategies } from "../../../../processors/benchmark/agents/scripted-strategies.ts";
import { conditions } from "../../../../projections/benchmark/conditions/index.ts";
import { families } from "../../../../projections/benchmark/episodes/families/index.ts";
import { studies } from "../../../../projections/benchmark/studies/presets.ts";
import { lookUp } from "../../../../schemas/did-you-mean.ts";
import type { Exit, Globals } from "../../context.ts";
import { print, printJson, table } from "../../output.ts";

const kinds: Record<string, Record<string, { about?: string }>> = { families, agents: strategies, conditions, studies };

export async function list(flags: Globals, kind?: string, name?: string): Exit {
  const chosen = kind === undefined ? Object.entries(kinds) : [[kind, lookUp(kinds, kind, "kind")] as const];
  if (kind === "studies" && name !== undefined) {
    await print(JSON.stringify({ version: 1, name, ...lookUp(studies, name, "study") }, null, flags.json ? 0 : 2));
    return 0;
  }
  const listed = chosen.map(([title, rows]) => {
    const shown = name === undefined ? rows : { [name]: lookUp(rows, name, `name among the ${title}`) };
    return [title, Object.entries(shown).map(([key, { about }]) => [key, about])] as const;
  });
  if (flags.json) await printJson(Object.fromEntries(listed.map(([title, rows]) => [title, Object.fromEntries(rows)])));
  else await print(listed.map(([title, rows]) => [...table([title, ""], rows)].join("\n")).join("\n\n"));
  return 0;
}
