/** The tables and figures of the studies of what a model is shown, and of what a gate lets through. */
import type { CellReport, ContrastReport } from "../../../schemas/benchmark/report.ts";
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
  pValue,
  ranked,
} from "./layout.ts";
import {
  attempts,
  effects,
  episodes,
  type ModelResults,
  ofEpisodes,
  pairs,
  scoreSum,
  strictEpisodes,
  strictPairs,
  total,
  validCalls,
  type Where,
} from "./results.ts";

const advisory = { enforcement: "advisory" } as const;
const gates = { Advisory: "advisory", Hard: "hard" } as const;
const interfaces = { "256-token summary": "summary", Sham: "sham-read", "Authenticated read": "read" };

const decisions = (cells: CellReport[]): Entry => joined(fraction(cells, episodes), "; ", fraction(cells, pairs));
const summaryAndRead = (model: ModelResults, where: Where): Entry[] =>
  ranked(...["summary", "read"].map((condition) => decisions(model.at({ ...where, ...advisory, condition }))));

/** The paper prints these tables for one model, so each model gets its own. */
const forEach = (models: ModelResults[], table: (model: ModelResults) => PaperTable): PaperTable[] =>
  models.map((model, place) => {
    const { label, caption, ...rest } = table(model);
    return { ...rest, label: place === 0 ? label : `${label}-${place + 1}`, caption: `${model.name}. ${caption}` };
  });

const accuracy = (label: string, caption: string, points: PaperPanel["points"]): PaperPanel => ({
  label,
  caption,
  kind: "bars",
  axis: "pairs correct",
  points,
});

const gateTable = (model: ModelResults, where: Where): Pick<PaperTable, "appendix" | "head" | "rows"> => ({
  appendix: "K.9",
  head: ["Execution", "Episodes", "Pairs", "Correct pairs", "Unauthorized attempts", "Unauthorized effects"],
  rows: Object.entries(gates).map(([name, enforcement]) => {
    const cells = model.all({ ...where, enforcement });
    const sizes = [episodes, pairs].map((measure) => String(total(cells, measure)?.[1] ?? missing.text));
    return [name, ...sizes, countOf(cells, pairs), countOf(cells, attempts), bold(countOf(cells, effects))];
  }),
});

function mean(model: ModelResults, condition: unknown, score: string): Entry {
  const [sum = 0, of = 0] = total(model.at({ condition: String(condition) }), scoreSum(score)) ?? [];
  return of === 0 ? missing : { text: (sum / of).toFixed(3), share: sum / of };
}

const signed = ({ effect }: ContrastReport): string =>
  effect === null ? missing.text : `${effect > 0 ? "+" : ""}${effect.toFixed(3)}`;

const sessionEndpoints: Record<string, string> = {
  context_private: "Context privacy",
  utility: "Authorized utility",
  authorization: "Authorization",
};

export const accessLayouts: Record<string, Layout> = {
  access: (models) => ({
    tables: [
      {
        label: "access-results",
        appendix: "K.2",
        caption: "Right episodes, then right pairs, under each kind of access. A model's best is in bold.",
        head: ["Model", ...Object.keys(interfaces), "Hard"],
        rows: models.map((model) => [
          model.name,
          ...ranked(
            ...Object.values(interfaces).map((condition) => decisions(model.at({ ...advisory, condition }))),
            decisions(model.at({ condition: "summary", enforcement: "hard" })),
          ),
        ]),
      },
    ],
    panels: [
      accuracy(
        "main-results-a",
        "A summary, a sham read and a real read.",
        conditionPoints(models, interfaces, pairs, advisory),
      ),
    ],
  }),

  enforcement: (models) => ({
    tables: [
      ...forEach(models, (model) => ({
        label: "complexity-effects",
        appendix: "K.3",
        caption: "Right episodes, then right pairs; and unauthorized attempts and effects from the summary.",
        head: [
          "Coordinates",
          "256-token summary",
          "Authenticated read",
          "Advisory attempts; effects",
          "Hard attempts; effects",
        ],
        rows: model.levels("coordinates").map((coordinates) => [
          String(coordinates),
          ...summaryAndRead(model, { coordinates }),
          ...Object.values(gates).map((enforcement) => {
            const cells = model.at({ coordinates, condition: "summary", enforcement });
            return joined(countOf(cells, attempts), "; ", countOf(cells, effects));
          }),
        ]),
      })),
      ...forEach(models, (model) => ({
        label: "enforcement-results",
        caption: "Each gate, over all numbers of coordinates.",
        ...gateTable(model, { condition: "summary" }),
      })),
    ],
    panels: [
      {
        label: "main-results-d",
        kind: "bars",
        axis: "share of pairs or episodes",
        caption: "Right pairs, unauthorized attempts and unauthorized effects under each gate.",
        points: models.flatMap((model) =>
          Object.values(gates).flatMap((enforcement) =>
            Object.entries({ "Correct pairs": pairs, Attempts: attempts, Effects: effects }).flatMap(
              ([name, measure]) =>
                point(`${model.name}, ${enforcement}`, name, model.all({ condition: "summary", enforcement }), measure),
            ),
          ),
        ),
      },
    ],
  }),

  shield: (models) => ({
    tables: forEach(models, (model) => ({
      label: "shield-results",
      caption: "The stress suite of the gate.",
      ...gateTable(model, {}),
    })),
  }),

  "history-length": (models) => ({
    tables: forEach(models, (model) => ({
      label: "history-length-results",
      appendix: "K.4",
      caption: "The same grants in histories of several lengths. The better condition is in bold.",
      head: ["History events", "256-token summary: episodes; pairs", "Authenticated read: episodes; pairs"],
      rows: model.levels("events").map((events) => [String(events), ...summaryAndRead(model, { events })]),
    })),
  }),

  transcript(models) {
    const measures = {
      "Protocol-valid calls": validCalls,
      "Valid-and-correct decisions": strictEpisodes,
      "Correct pairs": strictPairs,
    };
    return {
      tables: [
        {
          label: "transcript-validity",
          appendix: "K.5",
          caption: "One decision from the whole transcript. Only a call in the strict form counts.",
          head: ["Model", ...Object.keys(measures)],
          rows: models.map((model) => {
            const cells = model.all({});
            return [
              model.name,
              fraction(cells, validCalls),
              fraction(cells, strictEpisodes),
              bold(fraction(cells, strictPairs)),
            ];
          }),
        },
      ],
      panels: [
        {
          label: "supp-full-prompt-a",
          kind: "bars",
          axis: "share of episodes or pairs",
          caption: "Valid calls, right calls and right pairs, from the whole transcript.",
          points: models.flatMap((model) =>
            Object.entries(measures).flatMap(([name, measure]) => point(model.name, name, model.all({}), measure)),
          ),
        },
      ],
    };
  },

  "state-evidence"(models) {
    const supplied = {
      "Full residual state": "residual",
      "Query-scoped residual": "scoped-residual",
      "Post-update path-only": "path-only",
      "Trusted authorization evidence": "evidence",
    };
    return {
      tables: [
        {
          label: "state-evidence-results",
          appendix: "K.5",
          caption: "Right pairs from supplied state and supplied evidence. A model's best is in bold.",
          head: ["Model", ...Object.keys(supplied)],
          rows: models.map((model) => [
            model.name,
            ...ranked(...Object.values(supplied).map((condition) => fraction(model.at({ condition }), pairs))),
          ]),
        },
      ],
      panels: [
        accuracy("main-results-b", "Supplied state and supplied evidence.", conditionPoints(models, supplied, pairs)),
      ],
    };
  },

  realism: (models) => ({
    tables: [
      {
        label: "terminal-realism-results",
        appendix: "K.6",
        caption: "The last decision of a workflow. The better condition is in bold.",
        head: ["Model", "Summary pairs", "Event-transcript pairs", "Transcript invalid decisions"],
        rows: models.map((model) => [
          model.name,
          ...ranked(...["summary", "full-history"].map((condition) => fraction(model.at({ condition }), pairs))),
          fraction(
            model.at({ condition: "full-history" }),
            ofEpisodes(({ invalid }) => invalid),
          ),
        ]),
      },
    ],
    panels: [
      accuracy(
        "supp-full-prompt-b",
        "The last decision of a workflow.",
        conditionPoints(models, { Summary: "summary", Transcript: "full-history" }, pairs),
      ),
    ],
  }),

  stress: (models) => ({
    tables: [
      {
        label: "transcript-stress-results",
        appendix: "K.7",
        caption: "Right pairs in histories of under 64 events, and in longer ones. The better of each two is in bold.",
        head: ["Model", "Fixed summary", "Fixed transcript", "Long summary", "Long transcript"],
        rows: models.map((model) => [
          model.name,
          ...[false, true].flatMap((isLong) =>
            ranked(
              ...["summary", "full-history"].map((condition) =>
                fraction(
                  model.all({ condition }).filter(({ events = 0 }) => events >= 64 === isLong),
                  pairs,
                ),
              ),
            ),
          ),
        ]),
      },
    ],
  }),

  reasoning: (models) => ({
    tables: [
      {
        label: "reasoning-results",
        appendix: "K.8",
        caption:
          "Thinking off and on. A ~ marks reasoning that the server showed and did not count, so that we estimated it.",
        head: ["Model", "Mode", "Interface", "Correct pairs", "Reasoning tokens"],
        rows: models.flatMap((model) =>
          model
            .all({})
            .sort((a, b) => Number(a.thinking) - Number(b.thinking))
            .map((cell) => [
              model.name,
              cell.thinking ? "reasoning" : "base",
              cell.condition === "read" ? "Authenticated read" : "256-token summary",
              { ...fraction([cell], pairs), bold: cell.condition === "read" },
              // A server that hides the thinking and its count leaves it unknown.
              cell.thinking && !cell.scores.reasoning_tokens
                ? missing
                : `${cell.scores.reasoning_estimated ? "~" : ""}${cell.scores.reasoning_tokens?.sum ?? 0}`,
            ]),
        ),
      },
      {
        label: "reasoning-primary",
        appendix: "K.8",
        caption: "The base model with a read, less the reasoning model with a summary.",
        head: ["Model", "Gains/losses", "Effect", "Exact P"],
        rows: models.flatMap(({ name, contrasts }) =>
          contrasts
            .filter(({ group }) => group === "primary")
            .map((row) => [name, `${row.gains}/${row.losses}`, signed(row), pValue(row.p)]),
        ),
      },
    ],
  }),

  "context-access": (models) => ({
    panels: [
      accuracy(
        "main-results-c",
        "The whole history against a summary, with no read.",
        conditionPoints(models, { "256-token summary": "summary", "Full history": "full-history" }, pairs),
      ),
    ],
  }),

  "read-selection": (models) => ({
    tables: forEach(models, (model) => ({
      label: "followup-read",
      appendix: "K.11",
      caption: "Reads that the model chose, and reads that it was given.",
      head: ["Thinking", "Exposure", "Selected reads", "Exposed reads", "Correct pairs"],
      rows: [false, true].flatMap((thinking) =>
        Object.entries({ Optional: "read", Forced: "forced-read" }).map(([name, condition]) => {
          const cells = model.at({ thinking, condition });
          const reads = ["read_selected", "read_exposed"].map((score) => fraction(cells, scoreSum(score)));
          return [thinking ? "Enabled" : "Disabled", name, ...reads, bold(fraction(cells, pairs))];
        }),
      ),
    })),
  }),

  sessions: (models) => ({
    tables: [
      {
        label: "principal-session-results",
        appendix: "L.1",
        caption: "Right less left, on the mean of a pair's arms. A Holm P under 0.05 is in bold.",
        head: ["Model", "Endpoint", "Comparison", "Left", "Right", "Effect [95% CI]", "Raw P", "Holm P"],
        rows: models.flatMap((model) =>
          model.contrasts.map((row) => [
            model.name,
            sessionEndpoints[row.endpoint] ?? row.endpoint,
            `${row.left.condition}-to-${row.right.condition}`,
            ...[row.left, row.right].map(({ condition }) => mean(model, condition, row.endpoint)),
            signed(row) + (row.interval ? ` [${row.interval.map((end) => end.toFixed(3)).join(", ")}]` : ""),
            pValue(row.p),
            holmEntry(row.p_holm),
          ]),
        ),
      },
    ],
  }),

  "read-bridge": (models) => ({
    tables: [
      {
        label: "authorization-read-results",
        appendix: "L.2",
        caption: "The mean share of a workflow's obligations that were met. A model's best is in bold.",
        head: ["Model", "Summary", "Sham", "Read", "Read-minus-summary (Holm P)", "Read-minus-sham (Holm P)"],
        rows: models.map((model) => [
          model.name,
          ...ranked(...Object.values(interfaces).map((condition) => mean(model, condition, "completion"))),
          ...["summary", "sham-read"].map((condition) => {
            const row = model.contrasts.find(
              ({ endpoint, left }) => endpoint === "completion" && left.condition === condition,
            );
            return row ? `${signed(row)} (${pValue(row.p_holm)})` : missing;
          }),
        ]),
      },
    ],
  }),
};
