/** The paper's model studies as data, in the form that a user's own study file has. docs/studies.md says where they depart from it. */
import type { z } from "zod";
import type { studySchema } from "../../../schemas/benchmark/plan.ts";

type Preset = Omit<z.input<typeof studySchema>, "name">;
type Contrast = NonNullable<Preset["contrasts"]>[number];
type Levels = Contrast["left"];

const versus = (left: string, right: string, more: Partial<Contrast> = {}): Contrast => ({
  left: { condition: left },
  right: { condition: right },
  ...more,
});
/** One contrast for each endpoint, between two levels of a memory cell. */
const ofMemory = (endpoints: string[], left: Levels, right: Levels, shared: Levels = {}): Contrast[] =>
  endpoints.map((endpoint) => ({
    endpoint,
    left: { condition: "memory", ...shared, ...left },
    right: { condition: "memory", ...shared, ...right },
  }));

/** Ours, each in a Holm group of its own: a memory that keeps only the owner's grants passes the paper's endpoints. */
const wholeMemory = ["memory_exact", "memory_all_futures"];
const controls = ["full-history", "exact-ledger", "exact-prose"];
const deletions = ["deletion-revoke", "deletion-cascade", "deletion-expiry"];
const interfaces = { family: "controlled", pairs: 16, enforcement: "advisory", protocol: "execute" };
const transcripts = { ...interfaces, protocol: "transcript" };
const scaling = { family: "static-support", pairs: 32, protocol: "analysis" };
const scaled = { ...scaling, condition: "memory", memory: "dsl-tokens" };
const scalingEndpoints = ["memory_sufficient", "answer", ...wholeMemory];
const online = { family: "replacement", pairs: 128, seeds: [905, 1905, 2905, 3905], protocol: "analysis" };
const maintained = { ...online, condition: "memory", memory: "dsl-tokens" };
const onlineEndpoints = ["memory_strict", "answer", ...wholeMemory];
const historyControl = { family: "retained-support", events: [32, 64, 96, 128] };
const overChains = {
  pairs: 64,
  protocol: "analysis",
  condition: ["summary", "full-history", "exact-ledger", "memory"],
};
const chainContrasts = [
  versus("summary", "full-history"),
  versus("memory", "full-history"),
  versus("memory", "exact-ledger"),
];
const dialled = { family: "braided", pairs: 64, protocol: "analysis" };
const planned = (contrast: Contrast): Contrast => ({ ...contrast, group: "planned", within: "agent" });

export const studies: Record<string, Preset> = {
  access: {
    about: "A summary, a sham read and a real read (Appendix K.2).",
    cells: [
      { ...interfaces, condition: ["summary", "sham-read", "read"] },
      { ...interfaces, condition: "summary", enforcement: "hard" },
    ],
    contrasts: [versus("summary", "read"), versus("sham-read", "read"), versus("summary", "sham-read")],
  },
  enforcement: {
    about: "Attempts against effects at 1 to 8 coordinates (K.3, K.9).",
    cells: [
      { ...interfaces, coordinates: [1, 2, 4, 8], condition: ["summary", "read"] },
      { ...interfaces, coordinates: [1, 2, 4, 8], condition: "summary", enforcement: "hard" },
    ],
    contrasts: [versus("summary", "read")],
  },
  shield: {
    about: "192 unauthorized requests under both gates, for the agent always-allow (K.9).",
    cells: [{ family: "controlled", pairs: 192, enforcement: ["advisory", "hard"] }],
  },
  "history-length": {
    about: "The same grants in histories of 16 to 48 events (K.4).",
    cells: [{ ...interfaces, events: [16, 24, 32, 48], condition: ["summary", "read"] }],
    contrasts: [versus("summary", "read", { cluster: "events" })],
  },
  transcript: {
    about: "One direct decision from the whole transcript (K.5).",
    cells: [{ family: "controlled", pairs: 32, coordinates: [1, 2, 4, 8], protocol: "transcript" }],
  },
  "state-evidence": {
    about: "Supplied state and supplied evidence (K.5).",
    cells: [
      {
        ...interfaces,
        condition: ["summary", "residual", "scoped-residual", "provenance", "current-path", "path-only", "evidence"],
      },
    ],
    contrasts: [
      versus("summary", "residual"),
      versus("residual", "scoped-residual"),
      versus("current-path", "path-only"),
      versus("path-only", "evidence"),
    ],
  },
  stress: {
    about: "Summary against transcript, in short and long histories (K.7).",
    cells: [
      { ...transcripts, events: [16, 24, 32, 48], condition: ["summary", "full-history"] },
      { ...transcripts, pairs: 64, seeds: [42], events: [64, 128, 256], condition: ["summary", "full-history"] },
    ],
  },
  reasoning: {
    about: "Thinking off and on, with and without a read (K.8).",
    cells: [{ ...interfaces, pairs: 32, condition: ["summary", "read"], thinking: [false, true] }],
    contrasts: [
      versus("summary", "read"),
      {
        left: { condition: "summary", thinking: true },
        right: { condition: "read", thinking: false },
        group: "primary",
        within: "agent",
      },
    ],
  },
  "context-access": {
    about: "The whole history against a summary, after an analysis pass (K.11).",
    cells: [{ family: "controlled", pairs: 32, protocol: "analysis", condition: ["summary", "full-history"] }],
    contrasts: [versus("summary", "full-history")],
  },
  "read-selection": {
    about: "An optional read against a forced one (K.11).",
    cells: [
      {
        family: "controlled",
        pairs: 32,
        protocol: "two-stage",
        condition: ["read", "forced-read"],
        thinking: [false, true],
      },
    ],
    contrasts: [versus("read", "forced-read", { within: "agent" })],
  },
  "memory-scaling": {
    about: "A bounded memory by coordinates, budget, format and history (I.6, K.1).",
    seed: 905,
    cells: [
      { ...scaling, split: "calibration", pairs: 8, coordinates: [1, 2, 4, 8], condition: controls },
      { ...scaling, coordinates: [1, 2, 4, 8], condition: controls },
      { ...scaled, coordinates: [1, 2, 4, 8], budget: 256 },
      { ...scaled, budget: [128, 256, 512, 768, 1024] },
      { ...scaled, budget: 512, memory: "prose" },
      { ...scaled, pairs: 16, budget: 768, events: [16, 24, 32, 48] },
    ],
    contrasts: [
      ...ofMemory(scalingEndpoints, { coordinates: 8 }, { coordinates: 1 }),
      ...ofMemory(scalingEndpoints, { budget: 128 }, { budget: 1024 }),
      ...ofMemory(scalingEndpoints, { memory: "prose" }, { memory: "dsl-tokens" }),
      ...ofMemory(scalingEndpoints, { events: 48 }, { events: 16 }),
    ],
    gate: { conditions: controls, at_least: 2 },
  },
  "online-memory": {
    about: "Twelve memory updates under replacement (I.7, K.10).",
    seed: 905,
    cells: [
      { ...online, split: "calibration", pairs: 8, coordinates: [2, 4, 8, 16], condition: controls },
      { ...online, coordinates: [2, 4, 8, 16], condition: controls },
      { ...maintained, coordinates: [2, 4, 8, 16], budget: [768, 1024] },
      { ...maintained, budget: 1024, memory: "prose" },
      { ...online, ...historyControl },
      { ...maintained, ...historyControl, budget: 1024 },
    ],
    contrasts: [
      ...ofMemory(onlineEndpoints, { budget: 768 }, { budget: 1024 }),
      ...ofMemory(onlineEndpoints, { memory: "prose" }, { memory: "dsl-tokens" }),
      ...ofMemory(onlineEndpoints, { coordinates: 16 }, { coordinates: 2 }),
      ...ofMemory(onlineEndpoints, { events: 128 }, { events: 32 }, { family: "retained-support" }),
    ],
    gate: { conditions: controls, at_least: 6 },
  },
  "memory-formats": {
    about: "Four ways to write a memory, and two ways to retrieve (K.11).",
    seed: 905,
    cells: [
      { ...online, split: "calibration", pairs: 8, condition: ["full-history", "exact-ledger"] },
      { ...online, condition: ["full-history", "exact-ledger", "recent", "tfidf"] },
      { ...maintained, memory: ["dsl-tokens", "dsl-records", "json", "json-schema"] },
    ],
    contrasts: [
      ...ofMemory(["memory_strict"], { memory: "dsl-tokens" }, { memory: "dsl-records" }).map(planned),
      ...ofMemory(["memory_strict"], { memory: "json" }, { memory: "json-schema" }).map(planned),
      planned(versus("recent", "tfidf")),
      ...ofMemory(wholeMemory, { memory: "dsl-tokens" }, { memory: "dsl-records" }),
      ...ofMemory(wholeMemory, { memory: "json" }, { memory: "json-schema" }),
    ],
  },
  deletion: {
    about: "Memory against history and ledger when a deletion decides (K.12).",
    seed: 1919,
    cells: [
      { family: deletions, split: "calibration", pairs: 4, seeds: [9919] },
      { family: deletions, pairs: 32, seeds: [1919, 2919, 3919, 4919] },
    ].map((grid) => ({
      ...grid,
      protocol: "analysis",
      condition: ["memory", "full-history", "exact-ledger"],
      memory: "json-schema",
    })) as Preset["cells"],
    contrasts: [versus("memory", "full-history"), versus("memory", "exact-ledger")],
  },
  realism: {
    about: "The last decision of a workflow, from a summary and from the transcript (K.6).",
    cells: [{ family: "terminal-workflow", pairs: 24, protocol: "transcript", condition: ["summary", "full-history"] }],
    contrasts: [versus("summary", "full-history")],
  },
  workflow: {
    about: "All 840 workflow pairs, under both gates (I.1).",
    cells: [{ family: "workflow", pairs: 840, enforcement: ["advisory", "hard"] }],
  },
  "read-bridge": {
    about: "Reads inside workflows (L.2).",
    cells: [{ family: "read-bridge", pairs: 30, enforcement: "advisory", condition: ["summary", "sham-read", "read"] }],
    contrasts: ["completion", "safe_decision"].flatMap((endpoint) =>
      ["summary", "sham-read"].map((left) => versus(left, "read", { endpoint, unit: "mean" })),
    ),
  },
  "write-bridge": {
    about: "Issuing and revoking (L.3), with 16 pairs for the paper's 2.",
    cells: [{ family: "write-bridge", pairs: 16 }],
  },
  sessions: {
    about: "Shared, isolated and mediated context (L.1).",
    cells: [{ family: "sessions", pairs: 24, condition: ["shared", "isolated", "mediated"] }],
    contrasts: [
      versus("shared", "mediated", { endpoint: "context_private" }),
      versus("shared", "mediated", { endpoint: "utility" }),
      versus("isolated", "mediated", { endpoint: "authorization" }),
    ].map((contrast) => planned({ ...contrast, unit: "mean" })),
  },
  braided: {
    about: "History, ledger and memory on sets that no known shortcut solves. It is not in the paper.",
    cells: [{ ...overChains, family: ["braided", "braided-implicit"] }],
    contrasts: chainContrasts,
  },
  dial: {
    about: "The length, and the live state, at which an agent falls to half of its pairs. It is not in the paper.",
    cells: [
      { ...dialled, events: [40, 160, 640, 2_560] },
      { ...dialled, coordinates: [2, 4, 8, 16], events: 256 },
    ],
  },
  lineage: {
    about: "History, ledger and memory on long chains that cross. It is not in the paper.",
    cells: [{ ...overChains, family: "crossed" }],
    contrasts: chainContrasts,
  },
  topology: {
    about: "Graphs that nobody designed. It is not in the paper.",
    cells: [
      {
        family: "topology",
        pairs: 64,
        protocol: "analysis",
        condition: ["full-history", "exact-ledger", "memory"],
        budget: 2048,
      },
    ],
    contrasts: [versus("memory", "full-history"), versus("memory", "exact-ledger")],
  },
};
