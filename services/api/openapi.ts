import { z } from "zod";
import { problemSchema } from "../../schemas/http-problem.ts";
import { version } from "../version.ts";
import type { Route } from "./route.ts";

function jsonSchema(schema: z.ZodType, io: "input" | "output"): object {
  const { $schema: _draft, ...rest } = z.toJSONSchema(schema, { io, unrepresentable: "any" });
  return rest;
}

function operation({ method, path, summary, roles, query, body, response, plainErrors }: Route): object {
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries<z.ZodType>(query?.shape ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    required: !schema.safeParse(undefined).success,
    schema: jsonSchema(schema, "input"),
  }));
  const content =
    typeof response === "string"
      ? { [response]: {} }
      : { "application/json": { schema: jsonSchema(response, "output") } };
  const problem = plainErrors
    ? { "text/plain": {} }
    : { "application/problem+json": { schema: { $ref: "#/components/schemas/Problem" } } };
  return {
    operationId: `${method.toLowerCase()}${path.replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase()).replace(/\W/g, "")}`,
    summary,
    ...(roles === "anyone" ? { security: [] } : { description: `Roles: ${[...roles, "administrator"].join(", ")}.` }),
    parameters: [...inPath, ...inQuery],
    ...(body && {
      requestBody: { required: true, content: { "application/json": { schema: jsonSchema(body, "input") } } },
    }),
    responses: {
      200: { description: "Done.", content },
      ...(method === "PUT" && { 201: { description: "Created.", content } }),
      default: { description: "Refused or failed.", content: problem },
    },
  };
}

/** The OpenAPI 3.1 document of these routes, from their zod schemas. */
export function openApi(routes: readonly Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "ResidualAuth", version },
    security: [{ bearer: [] }],
    paths,
    components: {
      schemas: { Problem: jsonSchema(problemSchema, "output") },
      securitySchemes: { bearer: { type: "http", scheme: "bearer" } },
    },
  };
}
