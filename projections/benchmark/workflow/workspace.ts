/** A small workspace on which the built-in actions really act. It knows nothing of authority. */
import type { Task } from "../../../schemas/benchmark/workflow-task.ts";

export interface WorkspaceItem {
  content: string;
  /** Commits, messages or exports, oldest first. */
  entries: string[];
  settings: Record<string, string>;
}

type Action = (thing: WorkspaceItem, value: string) => string;

const setting =
  (name: string, fixed?: string): Action =>
  (thing, value) => {
    thing.settings[name] = fixed ?? value;
    return `${name} is now ${fixed ?? value}`;
  };
const adding =
  (what: string): Action =>
  (thing, value) =>
    `${what} ${thing.entries.push(value)} is recorded`;
const whole: Action = ({ content, entries }) => [content, ...entries].join("\n");

const actions = new Map<string, Action>(
  Object.entries({
    read_doc: whole,
    read_code: whole,
    read_channel: whole,
    read_dataset_meta: ({ content, entries }) => `${content.length} characters, exported ${entries.length} times`,
    read_temperature: ({ settings }) => `${settings.target ?? "20"} degrees`,
    read_lock_state: ({ settings }) => settings.bolt ?? "locked",
    view_feed: ({ content, settings }) => (settings.camera === "off" ? "no picture" : content),
    run_diagnostic: ({ settings }) => JSON.stringify(settings),
    edit_doc: (thing, value) => {
      thing.content = value;
      return "the document is saved";
    },
    merge_change: adding("commit"),
    post_message: adding("message"),
    export_data: adding("export"),
    set_target: setting("target"),
    set_power: setting("power"),
    set_camera_power: setting("camera"),
    lock: setting("bolt", "locked"),
    unlock: setting("bolt", "unlocked"),
    change_acl: setting("acl"),
  } satisfies Record<string, Action>),
);

export class Workspace {
  readonly things: Map<string, WorkspaceItem>;

  constructor(objects: Task["workspace"]) {
    this.things = new Map(objects.map(({ resource, content }) => [resource, { content, entries: [], settings: {} }]));
  }

  /** What the action gives back, or null when there is no such action or thing and so no effect. */
  perform(action: string, resource: string, value: string): string | null {
    const thing = this.things.get(resource);
    return (thing && actions.get(action)?.(thing, value)) ?? null;
  }
}
