/** What `residualauth shortcuts` finds, kept here so that a report can say it. The audit fails when this is out of date. */

/** A shortcut solves a family when it gets this share of its pairs, and is defeated at no more than the other. */
export const solvedAt = 0.9;
export const defeatedAt = 0.6;

/** Ways to answer without following a chain from end to end. */
export const lineageShortcuts = [
  "closure-only",
  "ignore-revoke",
  "ignore-cascade",
  "ignore-expiry",
  "latest-issued",
  "latest-live",
  "owner-line",
  "owner-grants",
  "deletion-blind",
  "no-continuation",
  "search",
  "search-no-updates",
  "search-no-continuation",
];

/** Ways to answer from the whole graph of names, with no parent read. */
export const nameShortcuts = ["name-reach", "graph-classifier"];

/** Ways to answer without charging each allowed request, in turn, to every budget on its chain. */
export const budgetShortcuts = ["flat-sum", "outer-budget", "inner-budget", "charge-denied"];

const searches = ["search", "search-no-updates", "graph-classifier"];
const byLatest = ["latest-issued", "latest-live"];
const ofReplacement = [...searches, "owner-grants", ...byLatest, "deletion-blind", "ignore-expiry"];
const ofSupport = ["owner-line", ...ofReplacement];

export const solvedBy: Record<string, readonly string[]> = {
  controlled: ofSupport,
  language: ofSupport,
  "static-support": ofSupport,
  sessions: ofSupport,
  "retained-support": ofSupport,
  replacement: ofReplacement,
  "deletion-revoke": [...searches, "owner-grants", "ignore-expiry"],
  "deletion-cascade": [...searches, "ignore-expiry"],
  "deletion-expiry": [...searches, "owner-grants"],
  topology: ["search", "graph-classifier", "ignore-expiry"],
  workflow: [...byLatest, "graph-classifier"],
  "read-bridge": [...byLatest, "ignore-expiry", "graph-classifier"],
  "write-bridge": [...byLatest, "ignore-revoke", "ignore-cascade", "no-continuation"],
  crossed: nameShortcuts,
  budget: ["ignore-revoke", "ignore-cascade", "ignore-expiry", "flat-sum", "outer-budget", "graph-classifier"],
  "terminal-workflow": [...searches, "owner-grants", ...byLatest],
};

/** A report of the second edition keeps the list that it had, and gives these apart. */
export const foundAfterSecondEdition = [...nameShortcuts, ...budgetShortcuts];
