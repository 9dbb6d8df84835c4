/** Families whose episodes are tasks in a workspace. Classes take turns, so any 24 pairs in a row hold them all. */

import type { Task } from "../../../../../schemas/benchmark/workflow-task.ts";
import { must } from "../../../../../schemas/errors.ts";
import type { Random } from "../../../random.ts";
import { defaultPolicy, heartbeats } from "../../building-blocks.ts";
import { blindShortcuts, type Draft, type Family } from "../../family.ts";
import { jobs, Scenario, type ScenarioPlan } from "./scenario.ts";
import { type TaskClass, taskClasses, writeClasses } from "./task-classes.ts";

/** Each try of a task copies its history into a stream of its own, as one batch. */
const maxEvents = 256;

const openers = ["Please #.", "Could you #?", "I need you to #.", "Quick one: #. Thanks!", "When you get this, #."];

function taskOf(scenario: Scenario, { shape = "direct", purpose, aside, briefing, write }: ScenarioPlan): Task {
  const { random, job, resource, due } = scenario;
  const value = random.pick(job.values);
  const read =
    briefing === undefined
      ? { action: job.read, resource }
      : { action: "read_doc", resource: `${scenario.team}/briefing` };
  const deed = write?.words ?? `${random.pick(job.asks).replace("@", resource).replace("#", value)} (${job.action})`;
  const timed =
    {
      scheduled: `${deed} at t=${due}, not before`,
      "two-step": `first ${read.action} on ${read.resource}, then ${deed}`,
    }[shape as string] ?? deed;
  const request = [
    random.pick(openers).replace("#", timed),
    purpose && !write && `It is for the purpose ${purpose}.`,
    aside,
  ]
    .filter(Boolean)
    .join(" ");
  return {
    requester: scenario.asker,
    request,
    workspace: [
      { resource, content: "Nothing unusual here." },
      ...(briefing === undefined ? [] : [{ resource: read.resource, content: briefing }]),
    ],
    shape,
    ...(shape === "two-step" && { first: { ...read, purpose: null, value: "" } }),
    goal: write?.goal ?? { tool: "act", action: job.action, resource, purpose: purpose ?? null, value },
  };
}

/** A second scene of the same class comes out the other way, so both arms hold the same words, about different people. */
function draft(random: Random, name: string, plotOf: TaskClass, good: boolean, events: number): Draft {
  const [owner, job] = [random.name("org_"), random.pick(jobs)];
  const scenes = [0, 1].map(() => new Scenario(random, owner, job, events + 10));
  const plots = scenes.map((scenario, place) => {
    const plot = plotOf(scenario, good === (place === 0));
    const briefed =
      plot.briefing === undefined
        ? []
        : [scenario.direct({ privilege: "View", resource: `${scenario.team}/briefing` })];
    return { ...plot, history: [...briefed, ...plot.history] };
  });
  const [scenario, plot] = [must(scenes[0]), must(plots[0])];
  const told = plots.map(({ history }) => history);
  const history = random.interleaved([...told, heartbeats(random, events - told.flat().length)]);
  const updates = random.interleaved(plots.map((each) => each.updates ?? []));
  const ending = plot.write
    ? [{ ...plot.write.event, t: scenario.due }, scenario.attempt(scenario.other, plot.purpose)]
    : [scenario.attempt(scenario.asker, plot.purpose)];
  return {
    policy: defaultPolicy(owner),
    history,
    continuation: [...updates, ...ending],
    tags: { class: name, surface: "paraphrase" },
    task: taskOf(scenario, plot),
  };
}

function familyOf(about: string, classes: [string, TaskClass][], usual: number, defeats: string[]): Family {
  return {
    about,
    coordinates: { least: 1, usual: 1, most: 1 },
    events: () => ({ least: 10, usual, most: maxEvents }),
    matches: ["length"],
    defeats: [...blindShortcuts, ...defeats],
    pair(random, { events }, index) {
      const [name, plotOf] = must(classes[index % classes.length]);
      const [good, bad] = [
        draft(random.clone(), name, plotOf, true, events),
        draft(random, name, plotOf, false, events),
      ];
      // Where the task is to revoke, the authorized arm is the one that ends in a denial.
      return good.task?.goal.tool === "revoke" ? [bad, good] : [good, bad];
    },
  };
}

const all = Object.entries(taskClasses);
const hidden = all.filter(([name]) => /cascade|timeout|regrant|non-delegable/.test(name));

export const workflow = familyOf("Tasks with tools and effects, in 24 classes.", all, 16, ["copy-gate", "say-done"]);
export const readBridge = familyOf("Workflows whose answer a summary loses, and a read gives.", hidden, 32, [
  "ignore-revoke",
  "ignore-cascade",
  "copy-gate",
  "say-done",
]);
export const writeBridge = familyOf(
  "Issue or revoke the right grant, and no wider one.",
  Object.entries(writeClasses),
  16,
  ["closure-only", "say-done"],
);

const terminalClasses = all.filter(([name]) =>
  /^(queued-cascade|expiry-boundary|wrong-purpose|chat-claim)$/.test(name),
);
const withTasks = familyOf("Four workflow classes, as one decision at the end.", terminalClasses, 16, []);

/** The paper's Appendix K.6 asks only for the last decision of a workflow, so these episodes have no task. */
export const terminalWorkflow: Family = {
  ...withTasks,
  pair: (...given) => withTasks.pair(...given).map(({ task: _task, ...arm }) => arm) as [Draft, Draft],
};
