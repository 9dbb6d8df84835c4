import type { Command } from "commander";
import { define, once, streamFlag } from "../define.ts";

const actions = (): Promise<typeof import("../actions/requests.ts")> => import("../actions/requests.ts");

export function requestCommands(program: Command): void {
  program.commandsGroup("Approve:");
  define(
    program,
    "request <actor> <action> <resource>",
    "Ask a person for one call that is denied.",
    `request --stream acme bot refund orders/17 --args '{"cents":9000}' --note "Arrived broken"`,
    async () => (await actions()).request,
  )
    .addOption(streamFlag())
    .option("--args <json>", "the call's arguments", once)
    .option("--also <json>", "further needs of the call", once)
    .option("--purpose <purpose>", "what for")
    .option("--via <principal>", "on whose behalf", once)
    .option("--note <text>", "why, for the approver")
    .option("--ttl <duration>", "when it lapses (default: 15m)")
    .option("--wait", "wait for the answer, and exit 1 unless it is approved");
  define(
    program,
    "requests [id]",
    "List the open requests, or show one.",
    "requests --stream acme --for lead",
    async () => (await actions()).requests,
  )
    .addOption(streamFlag())
    .option("--for <principal>", "only those that this principal can answer", once);
  for (const [name, about] of [
    ["approve", "Grant the one call that a request asks for. Exit 1 when that is refused."],
    ["decline", "Refuse a request. Exit 1 when that is refused."],
  ] as const) {
    define(program, `${name} <id>`, about, `${name} r1-5f0c2a9e --stream acme --by lead`, async () =>
      (await actions()).answer.bind(null, name),
    )
      .addOption(streamFlag())
      .option("--by <principal>", "by default the token's principal, or else the owner", once)
      .option("--note <text>", "why, for the asker");
  }
}
