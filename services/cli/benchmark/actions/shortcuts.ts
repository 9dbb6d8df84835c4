import { standInTokenizer } from "../../../../processors/benchmark/agents/agent-registry.ts";
import { strategies } from "../../../../processors/benchmark/agents/scripted-strategies.ts";
import { auditFamily, type FamilyAudit } from "../../../../processors/benchmark/runs/audit-family.ts";
import { families } from "../../../../projections/benchmark/episodes/families/index.ts";
import { defeatedAt } from "../../../../projections/benchmark/episodes/known-shortcuts.ts";
import { planOf } from "../../../benchmark/load-plan.ts";
import type { Exit, Globals } from "../../context.ts";
import { print, table } from "../../output.ts";
import { studyOf } from "./study-flags.ts";

type Flags = Globals & {
  family?: string[];
  pairs: number;
  seed: number;
  depth?: number;
  hops?: number;
  strict?: boolean;
};

function findings({ family, solved_by, rules, faults }: FamilyAudit): string[] {
  const found = solved_by.find((name) => name in rules);
  return [
    solved_by.length === 0 ? `No shortcut solves ${family}.` : `${family} is solved by ${solved_by.join(", ")}.`,
    ...(found ? [`  ${found} found: ${rules[found]}.`] : []),
    ...faults.map((fault) => `  Fault: ${fault}.`),
  ];
}

export async function shortcuts({ family: chosen, strict, json, pairs, seed, depth, hops }: Flags): Exit {
  const agents = Object.keys(strategies).map((name) => ({
    name,
    kind: "scripted" as const,
    tokenizer: standInTokenizer,
  }));
  const plans = (chosen ?? Object.keys(families)).map((family) =>
    planOf(studyOf({ family: [family], pairs, seed, depth, hops }), false, agents),
  );
  const audits: FamilyAudit[] = [];
  for (const plan of plans) audits.push(await auditFamily(plan));
  const rows = [...new Set(audits.flatMap(({ pair_accuracy }) => Object.keys(pair_accuracy)))].map((name) => [
    name,
    ...audits.map(({ pair_accuracy: { [name]: share }, defeats }) =>
      share === undefined ? "" : `${Math.round(100 * share)}${defeats.includes(name) ? "*" : ""}`,
    ),
  ]);
  const key = `Percent of pairs solved. A * marks what the family claims to defeat: to hold to ${100 * defeatedAt} or less.`;
  await print(
    json
      ? audits.map((audit) => JSON.stringify(audit))
      : [...table(["agent", ...audits.map(({ family }) => family)], rows), key, "", ...audits.flatMap(findings)],
  );
  return audits.every(({ ok, solved_by }) => ok && !(strict && solved_by.length > 0)) ? 0 : 1;
}
