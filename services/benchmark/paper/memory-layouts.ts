/** The tables and figures of the studies of a memory that the model writes. */
import { searchResults } from "../../../projections/benchmark/memory/prefix-search.ts";
import type { CellReport } from "../../../schemas/benchmark/report.ts";
import { firstUpdate } from "../reports/tables.ts";
import {
  bold,
  conditionPoints,
  countOf,
  type Entry,
  fraction,
  holmEntry,
  joined,
  type Layout,
  missing,
  type PaperPanel,
  type PaperTable,
  point,
  ranked,
} from "./layout.ts";
import {
  answeredIfSufficient,
  checkpoints,
  type Measure,
  type ModelResults,
  ofEpisodes,
  ofPairs,
  pairs,
  scoredPairs,
  type Where,
} from "./results.ts";

const sufficient = scoredPairs("memory_sufficient");
const strict = scoredPairs("memory_strict");
const fits = scoredPairs("ledger_fits");
const exactCheckpoints = checkpoints("checkpoints_exact");
const withFinal = (kind: keyof NonNullable<CellReport["memory_episodes"]>): Measure =>
  ofEpisodes(({ memory_episodes }) => memory_episodes?.[kind]);

const scaled = (model: ModelResults, coordinates: number, budget: number): CellReport[] =>
  model.at({ memory: "dsl-tokens", coordinates, budget });
const online = (model: ModelResults, budget: number): CellReport[] =>
  model.at({ family: "replacement", memory: "dsl-tokens", coordinates: 4, budget });

function curves(models: ModelResults[], axis: "budget" | "coordinates", fixed: Where): PaperPanel["points"] {
  const where = { memory: "dsl-tokens", ...fixed } as const;
  return models.flatMap((model) =>
    model
      .levels(axis, where)
      .flatMap((level) =>
        Object.entries({ "Sufficient memory": sufficient, "Model answer": pairs }).flatMap(([name, measure]) =>
          point(model.name, name, model.at({ ...where, [axis]: level }), measure, level),
        ),
      ),
  );
}

const formats = {
  "DSL, token cap": "dsl-tokens",
  "DSL, record cap": "dsl-records",
  "Free JSON, record cap": "json",
  "Schema JSON, record cap": "json-schema",
} as const;
const deletions = { Revoke: "deletion-revoke", Cascade: "deletion-cascade", Expiry: "deletion-expiry" };
const deletionInputs = { "Online memory": "memory", "Full history": "full-history", "Exact ledger": "exact-ledger" };
const memoryStates: Record<string, Measure> = {
  Invalid: ofPairs(({ memory_pairs }) => memory_pairs?.invalid),
  "Valid, fails": ofPairs(({ memory_pairs }) => memory_pairs?.failing),
  "Valid, passes": ofPairs(({ memory_pairs }) => memory_pairs?.passing),
};

const searchHead = ["Invalid", "Transition", "Different", "No difference"];
const searched = (cells: CellReport[]): Entry[] =>
  searchResults.map((result) => countOf(cells, checkpoints(`search_${result}`)));

/** For each model and each of some named levels, the rows that `rowsOf` gives, after those two names. */
function rowsBy<Level>(
  models: ModelResults[],
  levels: Record<string, Level>,
  rowsOf: (model: ModelResults, level: Level) => PaperTable["rows"],
): PaperTable["rows"] {
  return models.flatMap((model) =>
    Object.entries(levels).flatMap(([name, level]) => rowsOf(model, level).map((row) => [model.name, name, ...row])),
  );
}

const deletionsBy = (models: ModelResults[], kind: "survivor" | "seed"): PaperTable => ({
  label: `transition-by-${kind}`,
  appendix: "K.12",
  caption: `Right pairs, and pairs with passing memories, for each ${kind}.`,
  head: ["Model", "Update", kind === "seed" ? "Seed" : "Survivor", ...Object.keys(deletionInputs), "Valid, passes"],
  rows: rowsBy(models, deletions, (model, family) => {
    const inputs = Object.values(deletionInputs).map(
      (condition) => model.at({ family, condition })[0]?.[`by_${kind}`] ?? {},
    );
    return [...new Set(inputs.flatMap(Object.keys))].map((name) => {
      const counts = inputs.map((groups) => groups[name]);
      const [memory] = counts;
      return [
        name,
        ...counts.map((count) => (count ? `${count.pairs_correct}/${count.pairs}` : missing)),
        memory?.passing === undefined ? missing : `${memory.passing}/${memory.pairs}`,
      ];
    });
  }),
});

export const memoryLayouts: Record<string, Layout> = {
  "memory-scaling": (models) => ({
    tables: [
      {
        label: "memory-scaling-endpoints",
        appendix: "K.1",
        caption: "Pairs whose memories suffice for the continuation, and pairs that the model answers.",
        head: [
          "Model",
          "B=256 memory: 1 → 8 coordinates",
          "B=256 model: 1 → 8 coordinates",
          "Four-coordinate memory: B=128 → 1024",
          "Four-coordinate model: B=128 → 1024",
        ],
        rows: models.map((model) => {
          const change = (from: CellReport[], to: CellReport[]): Entry[] =>
            [sufficient, pairs].map((measure) => joined(fraction(from, measure), " → ", fraction(to, measure)));
          return [
            model.name,
            ...change(scaled(model, 1, 256), scaled(model, 8, 256)),
            ...change(scaled(model, 4, 128), scaled(model, 4, 1024)).map(bold),
          ];
        }),
      },
      {
        label: "memory-sufficient",
        appendix: "K.1",
        caption:
          "At four coordinates and B=512: pairs with sufficient memories, and those of them that the model answers.",
        head: ["Model", "Sufficient ledger", "Answer given sufficient", "Sufficient prose"],
        rows: models.map((model) => [
          model.name,
          bold(fraction(scaled(model, 4, 512), sufficient)),
          fraction(scaled(model, 4, 512), answeredIfSufficient),
          fraction(model.at({ memory: "prose" }), sufficient),
        ]),
      },
    ],
    panels: [
      {
        label: "bounded-memory-results-a",
        kind: "curves",
        axis: "pairs",
        across: "budget in tokens",
        caption: "By budget, at four coordinates.",
        points: curves(models, "budget", { coordinates: 4 }),
      },
      {
        label: "bounded-memory-results-b",
        kind: "curves",
        axis: "pairs",
        across: "coordinates",
        caption: "By coordinates, at B=256.",
        points: curves(models, "coordinates", { budget: 256 }),
      },
      {
        label: "bounded-memory-results-c",
        kind: "scatter",
        axis: "answered, given sufficient",
        across: "pairs with sufficient memories",
        caption: "Keeping a memory against using it, at four coordinates and B=512.",
        points: models.flatMap((model) => {
          const cells = scaled(model, 4, 512);
          return point(model.name, model.name, cells, answeredIfSufficient, fraction(cells, sufficient).share);
        }),
      },
      {
        label: "bounded-memory-results-d",
        kind: "bars",
        axis: "pairs correct",
        caption: "The controls, at four coordinates.",
        points: conditionPoints(
          models,
          { "Typed history": "full-history", "Exact ledger": "exact-ledger", "Exact prose": "exact-prose" },
          pairs,
          { coordinates: 4 },
        ),
      },
    ],
  }),

  "online-memory": (models) => ({
    tables: [
      {
        label: "online-memory-endpoints",
        appendix: "K.10",
        caption:
          "At four coordinates: pairs whose exact ledger fits the budget, and pairs whose memories are strict or relaxed.",
        head: [
          "Model",
          "Exact ledger B=768",
          "Strict memory B=768",
          "Exact ledger B=1024",
          "Strict memory B=1024",
          "Relaxed memory B=1024",
        ],
        rows: models.map((model) => [
          model.name,
          ...[768, 1024].flatMap((budget) => [
            fraction(online(model, budget), fits),
            bold(fraction(online(model, budget), strict)),
          ]),
          fraction(online(model, 1024), scoredPairs("memory_relaxed")),
        ]),
      },
      {
        label: "online-trajectory",
        appendix: "K.10",
        caption: "Memories that are exact after an update, at four coordinates and B=1024.",
        head: ["Model", "Exact checkpoints", "Exact checkpoints (%)", "Exact-trajectory pairs"],
        rows: models.map((model) => {
          const exact = fraction(online(model, 1024), exactCheckpoints);
          const percent = exact.share === undefined ? missing : (100 * exact.share).toFixed(1);
          return [
            model.name,
            exact,
            percent,
            bold(fraction(online(model, 1024), scoredPairs("memory_exact_trajectory"))),
          ];
        }),
      },
      {
        label: "online-memory",
        appendix: "K.11",
        caption: "Pairs at four coordinates whose exact ledger fits, and whose memories are strict.",
        spans: [
          ["", 1],
          ["Exact capped ledger", 2],
          ["Strict model memory", 2],
        ],
        head: ["Model", "B=768", "B=1024", "B=768", "B=1024"],
        rows: models.map((model) => [
          model.name,
          ...[768, 1024].map((budget) => countOf(online(model, budget), fits)),
          ...[768, 1024].map((budget) => bold(countOf(online(model, budget), strict))),
        ]),
      },
      {
        label: "memory-failures",
        appendix: "K.11",
        caption:
          "Episodes at four coordinates and B=1024, by their final memory. One episode may have both kinds of error.",
        head: ["Model", "Parse errors", "Replay errors", "Reference-state supported"],
        rows: models.map((model) => {
          const count = (kind: Parameters<typeof withFinal>[0]): Entry =>
            fraction(online(model, 1024), withFinal(kind));
          return [model.name, count("parse_errors"), count("replay_errors"), bold(count("supported"))];
        }),
      },
    ],
  }),

  "memory-formats": (models) => ({
    tables: [
      {
        label: "followup-memory",
        appendix: "K.11",
        caption: "Pairs with right answers (A), and with strict memories (M).",
        head: ["Input / memory interface", ...models.flatMap(({ name }) => [`${name} A`, `${name} M`])],
        rows: Object.entries<Where>({
          "Exact checkpoint ledger": { condition: "exact-ledger" },
          "Full typed history": { condition: "full-history" },
          ...Object.fromEntries(Object.entries(formats).map(([name, memory]) => [name, { memory }])),
        }).map(([name, where], place) => [
          name,
          ...models.flatMap((model) => [
            { ...fraction(model.at(where), pairs), bold: place === 0 },
            fraction(model.at(where), strict),
          ]),
        ]),
      },
      {
        label: "followup-json",
        appendix: "K.11",
        caption:
          "Checkpoints with a faulty document, exact checkpoints, and episodes whose final memory does not replay.",
        head: ["Model", "JSON mode", "Document errors", "Exact checkpoints", "Final replay errors"],
        rows: rowsBy(models, { Free: "json", Schema: "json-schema" } as const, (model, memory) => {
          const cells = model.at({ memory });
          return [
            [
              fraction(cells, checkpoints("document_errors")),
              bold(fraction(cells, exactCheckpoints)),
              fraction(cells, withFinal("replay_errors")),
            ],
          ];
        }),
      },
      {
        label: "transition-forensics",
        appendix: "K.12",
        caption: "Checkpoints by what a finite search found. To find no difference proves nothing of other futures.",
        head: ["Model", "Interface", ...searchHead],
        rows: rowsBy(models, formats, (model, memory) => [searched(model.at({ memory }))]),
      },
    ],
  }),

  deletion(models) {
    const memory = (model: ModelResults, family: string): CellReport[] => model.at({ family, condition: "memory" });
    const points = (series: [name: string, condition: string, measure: Measure][]): PaperPanel["points"] =>
      models.flatMap((model) =>
        Object.entries(deletions).flatMap(([update, family]) =>
          series.flatMap(([name, condition, measure]) =>
            point(`${model.name}, ${update}`, name, model.at({ family, condition }), measure),
          ),
        ),
      );
    return {
      tables: [
        {
          label: "transition-answers",
          appendix: "K.12",
          caption: "Right pairs when a deletion decides. The best of a row is in bold.",
          head: ["Model", "Update", ...Object.keys(deletionInputs)],
          rows: rowsBy(models, deletions, (model, family) => [
            ranked(
              ...Object.values(deletionInputs).map((condition) => fraction(model.at({ family, condition }), pairs)),
            ),
          ]),
        },
        {
          label: "transition-memory",
          appendix: "K.12",
          caption: "Pairs by the state of their worse memory, and right answers among those that pass.",
          head: ["Model", "Update", ...Object.keys(memoryStates), "Answer given pass"],
          rows: rowsBy(models, deletions, (model, family) => {
            const cells = memory(model, family);
            const states = Object.values(memoryStates).map((measure, place) => ({
              ...countOf(cells, measure),
              bold: place === 2,
            }));
            return [
              [
                ...states,
                fraction(
                  cells,
                  ({ memory_pairs }) => memory_pairs && [memory_pairs.answered_given_passing, memory_pairs.passing],
                ),
              ],
            ];
          }),
        },
        {
          label: "transition-tests",
          appendix: "K.12",
          caption: "Each control against the memory. A Holm P under 0.05 is in bold.",
          head: ["Model", "Update", "Control", "Gains/losses", "Effect (pp)", "Holm P"],
          rows: rowsBy(models, deletions, ({ contrasts }, family) =>
            contrasts
              .filter(({ where }) => where.family === family)
              .map(({ right, gains, losses, effect, p_holm }) => [
                right.condition === "full-history" ? "History" : "Ledger",
                `${gains}/${losses}`,
                effect === null ? missing : (100 * effect).toFixed(3),
                holmEntry(p_holm),
              ]),
          ),
        },
        {
          label: "transition-search",
          appendix: "K.12",
          caption:
            "Checkpoints by what a finite search found; then the episodes with each fault, and when it first showed on average.",
          head: ["Model", "Update", ...searchHead, "First mismatch", "First invalid", "First different"],
          rows: rowsBy(models, deletions, (model, family) =>
            memory(model, family).map((cell) => [
              ...searched([cell]),
              ...["mismatch", "invalid", "different"].map(
                (fault) => firstUpdate(cell, `first_${fault}`) ?? (cell.scores.search_same ? "0" : missing),
              ),
            ]),
          ),
        },
        deletionsBy(models, "survivor"),
        deletionsBy(models, "seed"),
      ],
      panels: [
        {
          label: "deletion-sensitive-a",
          kind: "dots",
          axis: "pairs correct",
          caption: "Answers from a memory, the history and the exact ledger.",
          points: points(Object.entries(deletionInputs).map(([name, condition]) => [name, condition, pairs])),
        },
        {
          label: "deletion-sensitive-b",
          kind: "stack",
          axis: "pairs",
          caption: "The state of the saved memories.",
          points: points(Object.entries(memoryStates).map(([name, measure]) => [name, "memory", measure])),
        },
      ],
    };
  },
};
