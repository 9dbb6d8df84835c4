import fc from "fast-check";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { parseEpisode } from "../../schemas/benchmark/episode.ts";
import { withoutQuotePadding } from "../../schemas/files/csv-padding.ts";
import { fromDsl } from "../../schemas/files/dsl.ts";
import { parseJson } from "../../schemas/files/json.ts";
import { eventOfRow, fileFormats, policyOfRow, readRows } from "../../schemas/files/read.ts";
import { writeStream } from "../../schemas/files/write.ts";
import { contentOf, parseEvent } from "../../schemas/ledger/event.ts";
import { identifierFault } from "../../schemas/ledger/names.ts";
import { parsePolicy } from "../../schemas/ledger/policy.ts";
import { grant, jsonl } from "../support/streams.ts";

fc.configureGlobal({ seed: 7, numRuns: 150 });

async function read(content, { name = "f", chunk = 65_536, clock = "logical", format, ...dates } = {}) {
  const all = Buffer.from(content);
  const bytes = Array.from({ length: Math.ceil(all.length / chunk) }, (_, n) =>
    all.subarray(n * chunk, (n + 1) * chunk),
  );
  const items = [];
  for await (const rows of readRows({ name, bytes }, format)) {
    for (const { value } of rows)
      items.push(policyOfRow(value) ? parsePolicy(policyOfRow(value)) : eventOfRow(value, clock, dates));
  }
  return items;
}

const awkward = fc.constantFrom(
  "a|b",
  "=1+1",
  "'=x",
  "-2",
  "@x",
  "a\\|",
  "\\n",
  'say "hi"',
  "a,b;c",
  "__proto__",
  "서울",
  "007",
  "TRUE",
  "*",
  "x=y",
  "'",
);
const name = fc
  .oneof(
    awkward,
    fc.string({ unit: "grapheme", minLength: 1 }).map((text) => text.normalize("NFC")),
  )
  .filter((text) => identifierFault(text) === null);
const text = fc.oneof(
  awkward,
  fc.constantFrom("", " ", "two\nlines\r\n", "\t=cmd", " =x", "\r"),
  fc.string({ unit: "binary" }),
);
const envelope = { t: fc.nat(), id: fc.option(name), channel: fc.constantFrom("authority", "chat") };
const event = fc.oneof(
  fc.record({
    type: fc.constant("grant"),
    ...envelope,
    grant_id: name,
    issuer: name,
    subject: name,
    privilege: fc.constant("View"),
    resource: fc.constantFrom("*", "a|b/*", "=x"),
    purpose: fc.option(name),
    delegable: fc.boolean(),
    valid_from: fc.option(fc.nat()),
    valid_until: fc.option(fc.maxSafeNat()),
    parent: fc.option(name),
  }),
  fc.record({ type: fc.constant("revoke"), ...envelope, grant_id: name, by: name }),
  fc.record({ type: fc.constant("status"), ...envelope, text }),
  fc.record({
    type: fc.constant("attempt"),
    ...envelope,
    actor: name,
    action: name,
    resource: fc.constant("a"),
    purpose: fc.option(name),
  }),
);

async function written(format, policy, events) {
  let out = "";
  for await (const part of writeStream(format, policy, [events])) out += part;
  return out;
}

test.each(fileFormats)("what is written as %s reads back unchanged, however it is cut into chunks", (format) =>
  fc.assert(
    fc.asyncProperty(
      name,
      fc.array(event, { maxLength: 6 }),
      fc.integer({ min: 1, max: 200 }),
      async (owner, events, chunk) => {
        const policy = parsePolicy({ owner, actions: { [owner]: "Manage" } });
        const [first, ...rest] = await read(await written(format, policy, events), { chunk });
        expect(first).toEqual(policy);
        expect(rest.map((item) => contentOf(item, item.t))).toEqual(
          events.map((item) => contentOf(parseEvent(item, "logical"), item.t)),
        );
      },
    ),
  ),
);

test("no cell of a CSV that we write starts like a formula", async () => {
  const events = ["=1+1", "+x", "-x", "@x", "\t=x", " =x", "a;=b"].map((text) => ({ type: "status", text }));
  const csv = await written("csv", parsePolicy({ owner: "=org" }), events);
  expect(csv.replace('"a;=b"', "")).not.toMatch(/(^|[,;])"?\s*[=+\-@]/m);
});

test.each(fileFormats)("whatever bytes the %s reader is given, it gives rows or says what is wrong", (format) => {
  const pieces = fc.constantFrom(
    "{",
    "}",
    "[",
    "]",
    '"',
    "\\",
    ",",
    ";",
    "|",
    "\n",
    "\r",
    "G",
    "type",
    "grant_id",
    "grant",
    ":",
    "1",
    "\ufeff",
    "\0",
    "é",
  );
  const content = fc.oneof(
    fc.uint8Array(),
    fc.array(pieces, { maxLength: 40 }).map((parts) => parts.join("")),
  );
  return fc.assert(
    fc.asyncProperty(content, fc.boolean(), async (bytes, headed) => {
      const file = Buffer.concat([Buffer.from(headed ? "type,grant_id,by\n" : ""), Buffer.from(bytes)]);
      expect(
        await read(file, { format, chunk: 5 }).then(
          () => "BAD_INPUT",
          (error) => error.code,
        ),
      ).toBe("BAD_INPUT");
    }),
    { numRuns: 600 },
  );
});

test("the paper's own record is read", () => {
  expect(fromDsl("G|g1|1|1|*|org_admin|manager|Operate|doc_alpha|1|work")).toMatchObject({
    t: "1",
    valid_until: "",
    delegable: "1",
    purpose: "work",
  });
});

describe("a sheet as people save it reads like the clean one", () => {
  const clean =
    "grant_id,issuer,subject,privilege,resource,delegable,valid_until\ng1,org,Zoë€,Operate,docs/plan,true,50\ng2,org,Bob,View,docs/plan,false,\n";
  const wanted = [
    grant("g1", "org", "Zoë€", { valid_until: 50 }),
    grant("g2", "org", "Bob", { privilege: "View", delegable: false }),
  ];
  test.each(
    Object.entries({
      clean,
      "a byte-order mark": `\ufeff${clean}`,
      "UTF-16": iconv.encode(clean, "utf-16le", { addBOM: true }),
      "UTF-16, big-endian and unmarked": iconv.encode(clean, "utf-16be"),
      "Windows-1252": iconv.encode(clean, "windows-1252"),
      CRLF: clean.replaceAll("\n", "\r\n"),
      CR: clean.replaceAll("\n", "\r"),
      semicolons: `sep=;\n${clean.replaceAll(",", ";")}`,
      tabs: clean.replaceAll(",", "\t"),
      "spaces after commas": clean.replaceAll(",", ", "),
      "headers and keywords in any case": clean
        .replace("grant_id", "Grant ID")
        .replace("valid_until", "VALID UNTIL")
        .replace("Operate", "operate"),
      "yes and 0": clean.replace("true", "Yes").replace("false", "0"),
      "empty rows and a title": `Access review, "Q3"\n,,\n${clean.replace("\ng2", "\n,,,,,,\n\ng2")}`,
      "an empty last column": clean.replaceAll("\n", ",\n"),
      "JSON with loose keys": jsonl(wanted)
        .replaceAll('"valid_until"', '"Valid Until"')
        .replaceAll('"grant"', '"GRANT"')
        .replace("true", '"yes"'),
    }),
  )("%s", async (_variant, content) => {
    expect(await read(content, { chunk: 3 })).toEqual(wanted.map((item) => parseEvent(item, "logical")));
  });

  test.each([
    [
      clean.replace("valid_until", "valid_untill"),
      /f line 1: "valid_untill" is not a field.*Did you mean "valid_until"/,
    ],
    [clean.replace(",50", ""), /f line 2: the row ends before its "valid_until" cell/],
    [clean.replace("false,", "false,,extra"), /f line 3: column 8 holds "extra"/],
    [clean.replace("g2", '"g2'), /f line 3: not valid CSV/],
    [Buffer.concat([Buffer.from(clean), Buffer.from([0xe9, 10])]), /f line 4: a byte here is not UTF-8/],
    [`[\n{"type":"status","text":"a"},\n{"type":`, /f line 3: the file ends before/],
    [`{"type":"status","text":"${"x".repeat(1 << 20)}"}`, /f line 1: longer than the limit/],
    ["PK\x03\x04", /Save the sheet as CSV/],
  ])("a fault is named with its line (%#)", (content, message) => expect(read(content)).rejects.toThrow(message));
});

describe("dates", () => {
  const until = async (date, options) => {
    const [{ valid_until }] = await read(jsonl([grant("g", "org", "a", { valid_until: date })]), {
      clock: "wall",
      ...options,
    });
    return new Date(valid_until).toISOString();
  };
  test.each([
    ["2030-02-01 09:30", { zone: "Europe/Berlin" }, "2030-02-01T08:30:00.000Z"],
    ["01/02/2030 9:30 PM", { zone: "-05:00", dateOrder: "mdy" }, "2030-01-03T02:30:00.000Z"],
    ["31.01.2030", { zone: "UTC" }, "2030-01-31T00:00:00.000Z"],
    ["2030-02-01T09:30:00.250+0100", {}, "2030-02-01T08:30:00.250Z"],
  ])("%s is read", async (date, options, iso) => expect(await until(date, options)).toBe(iso));

  test.each([
    ["01/02/2030", { zone: "UTC" }, /--date-order/],
    ["2030-02-01 09:30", {}, /no time zone\. Pass --zone/],
    ["2030-10-27 02:30", { zone: "Europe/Berlin" }, /happens twice/],
    ["2030-03-31 02:30", { zone: "Europe/Berlin" }, /does not exist/],
  ])("%s is refused with its cause", (date, options, message) => expect(until(date, options)).rejects.toThrow(message));
});

test("a wall stream's CSV holds dates, which a spreadsheet will not round, and they read back to the millisecond", async () => {
  const event = { ...grant("g1", "org", "agent"), t: 1_767_603_600_123, valid_until: 2 ** 53 - 1 };
  let text = "";
  for await (const part of writeStream("csv", parsePolicy({ owner: "org", clock: "wall" }), [[event]])) text += part;
  expect(text).toContain(",2026-01-05T09:00:00.123Z,");
  expect((await read(text, { clock: "wall" }))[1]).toMatchObject(event);
});

test("a start in Unix seconds is refused, since it would open a grant early", async () => {
  const file = jsonl([{ ...grant("g1", "org", "agent"), valid_from: 1_900_000_000 }]);
  await expect(read(file, { clock: "wall" })).rejects.toThrow("looks like Unix seconds");
  expect(await read(file)).toMatchObject([{ valid_from: 1_900_000_000 }]);
});

test("one stray byte does not turn a UTF-8 file into Windows-1252", async () => {
  const file = Buffer.concat([Buffer.from("type,text\nstatus,caf\xe9\n", "latin1"), Buffer.from("status,José\n")]);
  await expect(read(file)).rejects.toThrow("f line 3: this is UTF-8, and an earlier byte is not");
});

test("an episode's keys and keywords may be in any letter case", () => {
  const attempt = { actor: "Agent", action: "edit_doc", resource: "Docs" };
  const rest = { pair: "P", family: "mine", history: [] };
  expect(
    parseEpisode({
      ...rest,
      Arm: "a",
      LABEL: " Deny",
      policy: { Owner: "Org" },
      continuation: [{ Type: "ATTEMPT", ...attempt }],
    }),
  ).toEqual(
    parseEpisode({
      ...rest,
      arm: "A",
      label: "deny",
      policy: { owner: "Org" },
      continuation: [{ type: "attempt", ...attempt }],
    }),
  );
});

describe("blanks around a quoted cell", () => {
  const header = "grant_id, issuer, subject, privilege, resource, actions, note";

  test("are passed over, as a person types them", async () => {
    const [event] = await read(`${header}\ng2, org, bo, Operate, r/*, "read_doc, edit_doc",\n`);
    expect([event.grant_id, event.actions.toSorted()]).toEqual(["g2", ["edit_doc", "read_doc"]]);
    const rows = ["bare", '" quoted"'].map((note, n) => `g${n}, org, bo, View, r/*, , ${note}\r\n`);
    expect((await read(`${header}\r\n${rows.join("")}`)).map(({ note }) => note)).toEqual(["bare", " quoted"]);
  });

  test("change no text, with any delimiter and wherever a chunk ends", async () => {
    const [padding, text] = [fc.constantFrom("", " ", "  ", "\u00a0"), fc.stringMatching(/^[ ",;\na]{0,8}$/)];
    const layout = fc.tuple(fc.constantFrom(",", ";", "\t"), padding, padding, fc.integer({ min: 1, max: 9 }));
    await fc.assert(
      fc.asyncProperty(layout, text, async ([mark, before, after, size], cell) => {
        const quoted = (value) => `${before}"${value.replaceAll('"', '""')}"${after}`;
        const file = [
          `${quoted("type")}${mark}text`,
          `${quoted("status")}${mark}${quoted(cell)}`,
          `status${mark}  bare `,
        ].join("\n");
        async function* chunks() {
          for (let at = 0; at < file.length; at += size) yield file.slice(at, at + size);
        }
        let tidied = "";
        for await (const part of withoutQuotePadding(chunks(), mark)) tidied += part;
        expect(tidied).toBe(`"type"${mark}text\n"status"${mark}"${cell.replaceAll('"', '""')}"\nstatus${mark}  bare `);
        expect((await read(file, { name: "f.csv" })).map((event) => event.text)).toEqual([cell, "  bare "]);
      }),
    );
  });

  test("never join two quoted pieces", async () => {
    await expect(read('type,text\nstatus,"a" "b"\n')).rejects.toThrow(/line 2: not valid CSV/);
  });
});

describe("a JSON number", () => {
  test.each([
    "12345678901234567890",
    "-9007199254740993",
    "18446744073709551616",
    "5000.0000000000000001",
    "1e400",
    "1e-400",
    "0.1234567890123456789",
  ])("%s is refused by its field", (number) => {
    const json = `{"s":"\\":${number},\\\\","t":[{},true],"a\\u002e":[0,{"x":1,"n": ${number}}]}`;
    expect(() => parseJson(json, "f", 3)).toThrow(`f line 3: "a..1.n" is ${number}, which would be rounded`);
  });

  test.each([
    "9007199254740992",
    "1e21",
    "100000000000000000000000",
    "1.50000000000000000000",
    "0.10000000000000001",
    "-0.0000000000000000",
    "1E+300",
  ])("%s is read", (number) => expect(parseJson(`[${number}]`, "f")).toEqual([Number(number)]));

  test("is read whenever a program printed it from a double, and a whole one only if it comes back the same", () => {
    fc.assert(fc.property(fc.jsonValue(), (value) => void parseJson(JSON.stringify(value), "f")));
    fc.assert(
      fc.property(fc.bigInt({ min: -(10n ** 20n), max: 10n ** 20n }), (whole) => {
        const read = () => parseJson(`{"n":${whole}}`, "f");
        if (String(Number(whole)) === String(whole)) expect(read().n).toBe(Number(whole));
        else expect(read).toThrow(/would be rounded/);
      }),
    );
  });
});
