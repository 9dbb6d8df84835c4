import { createReadStream } from "node:fs";
import type { z } from "zod";
import { located } from "../../schemas/errors.ts";
import { readDocument } from "../../schemas/files/read.ts";
import { parse } from "../../schemas/parse.ts";

/** A JSON file of the user's, with any fault in it named by file and field. */
export async function loadFile<Schema extends z.ZodType>(
  name: string,
  schema: Schema,
  what: string,
): Promise<z.output<Schema>> {
  const document = await readDocument({ name, bytes: createReadStream(name) });
  try {
    return parse(schema, document, what);
  } catch (error) {
    throw located(error, name);
  }
}
