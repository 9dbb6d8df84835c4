import { z } from "zod";
import { isObject } from "../../schemas/parse.ts";
import { version } from "../version.ts";
import { capitalised, namedSchemas, operationIdOf, tags } from "./openapi-names.ts";
import type { Route } from "./route.ts";

type Json = Record<string, unknown>;
type Direction = keyof typeof namedSchemas;

function jsonSchema(schema: z.ZodType, io: Direction): Json {
  const { $schema: _draft, ...rest } = z.toJSONSchema(schema, {
    io,
    unrepresentable: "any",
    // Generators refuse `items: false`, and a tuple's `maxItems` says the same.
    override({ jsonSchema: json }) {
      if (json.items === false) delete json.items;
    },
  });
  return rest;
}

const refTo = (name: string): Json => ({ $ref: `#/components/schemas/${name}` });

/** A schema is known by its shape, so one that was described again or made optional keeps its name. */
function shapeOf({ description: _description, ...shape }: Json): string {
  return JSON.stringify(shape);
}

/** The named schemas of a document. */
class Components {
  readonly schemas: Record<string, unknown> = {};
  private readonly nameByShape = new Map<string, string>();

  constructor() {
    const named = (["output", "input"] as const).flatMap((io) =>
      Object.entries(namedSchemas[io]).map(([name, schema]) => ({ name, json: jsonSchema(schema, io) })),
    );
    for (const { name, json } of named.toReversed()) this.nameByShape.set(shapeOf(json), name);
    for (const { name, json } of named) this.schemas[name] = this.inside(json);
  }

  /** A reference to a body's schema, which gets this name unless it has one. */
  refer(schema: z.ZodType, io: Direction, name: string): Json {
    const json = jsonSchema(schema, io);
    const known = this.nameByShape.get(shapeOf(json));
    if (known !== undefined) return refTo(known);
    this.schemas[name] = this.inside(json);
    this.nameByShape.set(shapeOf(json), name);
    return refTo(name);
  }

  private inside(json: Json): Json {
    return Object.fromEntries(Object.entries(json).map(([key, value]) => [key, this.withRefs(value)]));
  }

  private withRefs(value: unknown): unknown {
    if (Array.isArray(value)) return value.map((item) => this.withRefs(item));
    if (!isObject(value)) return value;
    const name = this.nameByShape.get(shapeOf(value));
    return name === undefined ? this.inside(value) : refTo(name);
  }
}

function operation(route: Route, components: Components): object {
  const { method, path, summary, roles, query, body, response, plainErrors } = route;
  const operationId = operationIdOf(route);
  const text = { schema: { type: "string" } };
  const inPath = [...path.matchAll(/:(\w+)/g)].map(([, name]) => ({ name, in: "path", required: true, ...text }));
  const inQuery = Object.entries<z.ZodType>(query?.shape ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    required: !schema.safeParse(undefined).success,
    schema: jsonSchema(schema, "input"),
  }));
  const json = (schema: z.ZodType, io: Direction, suffix: string): object => ({
    "application/json": { schema: components.refer(schema, io, capitalised(operationId) + suffix) },
  });
  // OpenAPI 3.2 calls this `itemSchema`. Version 3.1 has no word for the items of a stream.
  const items = response === "text/event-stream" &&
    path.startsWith("/v1/streams/") && { "x-itemSchema": refTo("ChannelMessage") };
  const content =
    typeof response === "string" ? { [response]: { ...text, ...items } } : json(response, "output", "Result");
  const problem = plainErrors ? { "text/plain": text } : { "application/problem+json": { schema: refTo("Problem") } };
  return {
    operationId,
    tags: [tags.find(({ paths }) => paths.test(path))?.name],
    summary,
    ...(roles === "anyone" ? { security: [] } : { description: `Roles: ${[...roles, "administrator"].join(", ")}.` }),
    parameters: [...inPath, ...inQuery],
    ...(body && { requestBody: { required: true, content: json(body, "input", "Request") } }),
    responses: {
      200: { description: items ? "The `data` of each event is a ChannelMessage." : "Done.", content },
      ...(method === "PUT" && { 201: { description: "Created.", content } }),
      default: { description: "Refused or failed.", content: problem },
    },
  };
}

/** The OpenAPI 3.1 document of these routes, from their zod schemas. */
export function openApi(routes: readonly Route[]): object {
  const components = new Components();
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route, components) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "ResidualAuth", version },
    tags: tags.map(({ name, description }) => ({ name, description })),
    security: [{ bearer: [] }],
    paths,
    components: { schemas: components.schemas, securitySchemes: { bearer: { type: "http", scheme: "bearer" } } },
  };
}
