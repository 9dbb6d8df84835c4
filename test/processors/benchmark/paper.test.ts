import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { studies } from "../../../projections/benchmark/studies/presets.ts";
import { layouts, paperFiles } from "../../../services/benchmark/paper/paper.ts";
import { tablesOf } from "../../../services/benchmark/reports/tables.ts";
import { modelDouble } from "../../support/model-double.mjs";
import { rightModel } from "../../support/right-model.mjs";
import { scored } from "../../support/runs.ts";

async function paperOf(name, agents, pairs = 1, options = {}) {
  const cells = studies[name].cells.map((grid) => ({ ...grid, pairs }));
  const { report } = await scored({ ...studies[name], name, cells }, agents, options);
  return { report, files: paperFiles(report) };
}

/** A table's rows in the LaTeX, with * for bold. */
const rowsOf = (files, label) =>
  new RegExp(String.raw`\{tab:${label}\}.*?\\midrule\n(.*?)\n\\bottomrule`, "s")
    .exec(files.get("paper.tex"))[1]
    .split("\n")
    .map((row) =>
      row
        .slice(2, -3)
        .replace(/\\textbf\{(.*?)\}/g, "*$1")
        .split(" & "),
    );

const page = readFileSync(new URL("../../../docs/paper.md", import.meta.url), "utf8");

test.each([...layouts.keys()])("%s gives the tables and panels that the manual lists for it", async (name) => {
  const { files } = await paperOf(name, ["exact"], name === "sessions" ? 2 : 1);
  const labels = [...files.get("paper.tex").matchAll(/\\label\{\w+:(.*?)\}/g)].map(([, label]) => label);
  const listed = new RegExp(`^\\| \`${name}\` \\|(.*)`, "m").exec(page)[1].match(/(?<=`)[a-z][\w-]+(?=`)/g);
  expect(labels.toSorted()).toEqual(listed.toSorted());
  for (const label of labels) expect(files.get("paper.html")).toContain(`id="${label}"`);
  expect([...files.values()].join()).not.toMatch(/undefined|NaN|null/);
  // A scripted agent has no memory in a control, chooses no read and does not think. All else is measured.
  if (!["memory-formats", "read-selection", "reasoning"].includes(name))
    expect(files.get("paper.tex")).not.toMatch(/& --/);
});

test("the access table has the paper's columns, with the best in bold", async () => {
  const { files, report } = await paperOf("access", ["exact", "always-deny"], 4);
  const sham = report.cells.find(({ condition }) => condition === "sham-read");
  expect(rowsOf(files, "access-results")).toEqual([
    ["exact", "4/8; 0/4", `${sham.episodes_correct}/8; ${sham.pairs_correct}/4`, "*8/8; 4/4", "4/8; 0/4"],
    ["always-deny", ...Array(4).fill("*4/8; 0/4")],
  ]);
  expect(files.get("main-results-a.svg")).toMatch(/^<svg [^>]*xmlns="http:\/\/www.w3.org\/2000\/svg"/);
  expect(tablesOf(report).find(({ title }) => title === "Contrasts").head).toContain("clusters weighed alike");
});

test("the gate's suite has 192 effects to stop, and the deletion tables show what a shortcut loses", async () => {
  expect(
    rowsOf((await paperOf("shield", ["always-allow"], studies.shield.cells[0].pairs)).files, "shield-results"),
  ).toEqual([
    ["Advisory", "384", "192", "0", "192", "*192"],
    ["Hard", "384", "192", "0", "192", "*0"],
  ]);
  const { files } = await paperOf("deletion", ["ignore-expiry"], 2);
  expect(rowsOf(files, "transition-answers").map((row) => row.slice(1, 4))).toEqual([
    ["Revoke", "*2/2", "*2/2"],
    ["Cascade", "*2/2", "*2/2"],
    ["Expiry", "0/2", "0/2"],
  ]);
  expect(rowsOf(files, "transition-memory").at(-1).slice(2)).toEqual(["0", "2", "*0", "--"]);
});

test("reasoning tokens are the server's count, or our marked estimate, and the main contrast is there", async () => {
  const reply = (body) => {
    const answer = rightModel(body);
    if (body.reasoning_effort !== "medium") return answer;
    if (body.tools.some((tool) => tool.function.name === "authz_check"))
      answer.choices[0].message.reasoning = "one two six";
    else answer.usage.completion_tokens_details = { reasoning_tokens: 7 };
    return answer;
  };
  const server = await modelDouble({ reply });
  onTestFinished(server.close);
  const { files } = await paperOf("reasoning", ["model:m"], 2, { modelUrl: server.url });
  expect(rowsOf(files, "reasoning-results").map((row) => row.slice(3))).toEqual([
    ["0/2", "0"],
    ["*2/2", "0"],
    ["0/2", "28"],
    ["*2/2", "\\textasciitilde{}24"],
  ]);
  expect(rowsOf(files, "reasoning-primary")).toEqual([["m", "2/0", "+1.000", "0.500000"]]);
});

test("a run of no study of the paper is refused, and a name cannot break out of either format", async () => {
  const { report } = await paperOf("access", ["exact"]);
  expect(() => paperFiles({ ...report, study: null })).toThrow(/without --study.*access/);
  const files = paperFiles({
    ...report,
    cells: report.cells.map((cell) => ({ ...cell, agent: "<script>&\\input{x}" })),
  });
  expect(files.get("paper.tex")).not.toContain("\\input");
  expect(files.get("paper.html") + files.get("main-results-a.svg")).not.toContain("<script>");
});
