/** Workbooks written by openpyxl. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { launch, pythonTools, root, workplace } from "../support/processes.ts";

const here = workplace();
const columns =
  "Ref=grant_id,Granted by=issuer,Grantee=subject,Level=privilege,Scope=resource,May delegate=delegable,Expires=valid_until";
const flags = [..."--stream s --owner org --clock wall --ignore-columns remarks --columns".split(" "), columns];
const ingest = (file, ...more) => here.run(["ingest", file, ...flags, ...more]);

beforeAll(async () => {
  const python = join(pythonTools("workbooks", "openpyxl"), "bin/python");
  const { err } = await launch(python, [join(root, "test/integration/make_workbooks.py")], { cwd: here.cwd }).done;
  expect(err).toBe("");
  here.file("cut.xlsx", readFileSync(join(here.cwd, "review.xlsx")).subarray(0, 900));
});

test.each([
  ["review.xlsx", /line 4: "valid_until" is "2099-02-01 17:00:00", which has no time zone/],
  ["error.xlsx", /line 4: "valid_until", in cell G4, holds an error/],
  ["formula.xlsx", /cell G4, is a formula that was never calculated/],
  ["merged.xlsx", /cell G4, is merged/],
  ["two.xlsx", /several such sheets.*--sheet/],
  ["cut.xlsx", /not an .xlsx workbook that can be read/],
])("%s is refused with its cause", async (file, cause) => {
  expect(await ingest(file, "--dry-run")).toMatchObject({ code: 2, err: expect.stringMatching(cause) });
});

test("a workbook is read as it is, after a dry run that leaves nothing", async () => {
  const dry = await ingest("two.xlsx", "--zone", "UTC", "--sheet", "sheet", "--dry-run");
  expect([dry.out, existsSync(here.log)]).toEqual(["s: 2 accepted.\n", false]);
  await ingest("review.xlsx", "--zone", "Europe/Berlin");
  expect((await here.json("show ledger --stream s")).grants).toMatchObject([
    { grant_id: "top", valid_until: null, delegable: true },
    { subject: "1007", parent: "top", valid_until: Date.UTC(2099, 1, 1, 16) },
  ]);
});
