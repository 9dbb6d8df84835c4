import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startGate } from "../../support/gate.ts";
import { until } from "../../support/processes.ts";

test("a move that waits for a person holds up no other call, and runs once it is approved", async () => {
  const move_file = {
    action: "edit_doc",
    resource: "files/{source}",
    also: [{ resource: "files/{destination}" }],
    arguments: { source: "path", destination: "path" },
    approval: true,
  };
  const read_text_file = { action: "read_doc", resource: "files/{path}", arguments: { path: "path" } };
  const map = { version: 2, root: ".", tools: { move_file, read_text_file } };
  const gate = await startGate({ map, resources: ["files/mine/*"], files: { "mine/a": "text", "theirs/b": "" } });
  const move = async () => {
    gate.write(gate.callLine("move_file", { source: "mine/a", destination: "theirs/a" }));
    return until(async () => (await gate.stream.requests()).requests[0]);
  };
  const answer = async () => JSON.parse(await gate.read()).result;
  await gate.stream.decline((await move()).request, { note: "Not yet" });
  expect((await answer()).content[0].text).toContain('declined by "org": "Not yet"');
  const { request, input } = await move();
  expect(input).toBe('{"destination":"theirs/a","source":"mine/a"}');
  expect(await gate.call("read_text_file", { path: "mine/a" })).toEqual({ failed: false, text: "text" });
  await gate.stream.approve(request);
  expect((await answer()).isError).toBeUndefined();
  expect(readFileSync(join(gate.cwd, "theirs/a"), "utf8")).toBe("text");
});
