/** Real generators take the OpenAPI document, and what one of them makes can talk to the service. */
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { adminToken, launch, pythonTools, root, workplace } from "../support/processes.ts";

const here = workplace();
let service;
let document;

beforeAll(async () => {
  service = await here.serve();
  document = await (await service.call("GET", "/openapi.json")).json();
  here.file("openapi.json", JSON.stringify(document));
});

test("every operation has an id of its own and a tag, and every JSON body a name", () => {
  const operations = Object.values(document.paths).flatMap(Object.values);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(operations.length);
  for (const { tags, requestBody, responses } of operations) {
    expect(document.tags.map(({ name }) => name)).toContain(tags[0]);
    for (const json of [requestBody, responses[200]].flatMap((part) => part?.content["application/json"] ?? []))
      expect(document.components.schemas).toHaveProperty(json.schema.$ref.split("/").at(-1));
  }
});

test("openapi-typescript has no warning", async () => {
  const generator = join(root, "node_modules/.bin/openapi-typescript");
  const { code, out, err } = await launch(generator, ["openapi.json"], { cwd: here.cwd }).done;
  expect([code, err]).toEqual([0, ""]);
  expect(out).toContain("ChannelMessage: {");
});

test("openapi-python-client has no warning, and its client grants and checks", async () => {
  const bin = join(pythonTools("openapi", "openapi-python-client==0.29.1"), "bin");
  here.file("config.json", '{"post_hooks": []}');
  const flags =
    "generate --path openapi.json --config config.json --meta none --output-path generated --fail-on-warning";
  const made = await launch(join(bin, "openapi-python-client"), flags.split(" "), { cwd: here.cwd }).done;
  expect([made.out + made.err, made.code]).toEqual(["Generating generated\n", 0]);
  const program = `
import sys
from generated import AuthenticatedClient, models as m
from generated.api.ledger import append_events, check, create_stream, get_ledger
client = AuthenticatedClient(*sys.argv[1:])
create_stream.sync("acme", client=client, body=m.PolicyInput(owner="org"))
grant = m.GrantEvent(type_="grant", grant_id="g", issuer="org", subject="bot", privilege=m.Privilege.VIEW, resource="a")
append_events.sync("acme", client=client, body=m.AppendEventsRequest(events=[grant]))
for stream, actor in ("acme", "bot"), ("acme", "other"), ("none", "bot"):
    print(type(check.sync(stream, client=client, body=m.Query(actor=actor, action="View", resource="a"))).__name__)
print(get_ledger.sync("acme", client=client).grants[0].state)`;
  const ran = await launch(join(bin, "python"), ["-c", program, service.url, adminToken], { cwd: here.cwd }).done;
  expect(ran.err + ran.out).toBe("Allow\nDeny\nProblem\neffective\n");
});
