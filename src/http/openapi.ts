import * as z from "zod";
import { accessRuleSchema } from "../access/schemas.js";
import { json } from "../contract/reply.js";
import { yieldToEventLoop } from "../support/scheduler.js";
import { VERSION } from "../support/version.js";
import { taperErrors } from "./errors.js";
import type { Route } from "./route.js";
import { named, nameOf } from "./schema-names.js";

type Json = Record<string, unknown>;

const EVERY_METHOD = ["get", "head", "options", "post", "put", "patch", "delete"];

const SECURITY_SCHEMES = {
  basic: { type: "http", scheme: "basic", description: "The user name is <org>/<user>." },
  bearer: { type: "http", scheme: "bearer" },
  apiKey: { type: "apiKey", in: "header", name: "X-Api-Key" },
  apiToken: { type: "apiKey", in: "header", name: "X-Api-Token" },
};

const WAYS_IN = [
  { basic: [] },
  { bearer: [] },
  { apiKey: [] },
  { apiToken: [] },
  { basic: [], apiKey: [] },
  { bearer: [], apiKey: [] },
];

const SECURITY = { none: [], required: WAYS_IN, optional: [{}, ...WAYS_IN] };

named("AccessRule", accessRuleSchema);

/** The document's schemas. Each body and answer is one, named after its operation unless it has a name of its own. */
class Components {
  readonly schemas: Record<string, Json> = {};

  inline(root: z.core.$ZodType): z.core.JSONSchema.BaseSchema {
    const { $schema: _, ...rest } = z.toJSONSchema(root, {
      io: "input",
      override: ({ zodSchema, jsonSchema }) => {
        const name = zodSchema !== root && nameOf(zodSchema);
        if (!name) return;
        for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
        Object.assign(jsonSchema, this.reference(zodSchema, name));
      },
    });
    return rest;
  }

  reference(schema: z.core.$ZodType, fallbackName: string): Json {
    const name = nameOf(schema) ?? fallbackName;
    this.schemas[name] ??= this.inline(schema);
    return { $ref: `#/components/schemas/${name}` };
  }
}

function parameters(components: Components, place: string, schema: z.ZodObject | undefined): Json[] {
  const { properties = {}, required = [] } = schema ? components.inline(schema) : {};
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    in: place,
    required: required.includes(name),
    schema,
  }));
}

function success(components: Components, answer: Route["answers"][number], name: string): Json {
  if (answer === null) return { description: "Done" };
  const content =
    answer === "text"
      ? { "text/plain": { schema: { type: "string" } } }
      : { "application/json": { schema: components.reference(answer, name) } };
  return { description: "Done", content };
}

function operation(components: Components, route: Route, method: string): Json {
  const { body, form, answers, errors = taperErrors } = route;
  const operationId =
    method + route.path.replace(/\{.*/, "").replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase());
  const title = operationId.replace(/^./, (letter) => letter.toUpperCase());
  const refusal = { "application/json": { schema: components.reference(errors.schema, errors.name) } };
  const mediaType = form ? "application/x-www-form-urlencoded" : "application/json";
  const successes = Object.entries(answers).map(([status, answer], index) => [
    status,
    success(components, answer, `${title}Answer${index === 0 ? "" : status}`),
  ]);
  return {
    operationId,
    summary: route.summary,
    security: SECURITY[route.credentials],
    parameters: [
      ...parameters(components, "path", route.params),
      ...parameters(components, "query", route.query),
      ...parameters(components, "header", route.headers),
    ],
    requestBody: body && {
      required: !body.safeParse({}).success,
      content: { [mediaType]: { schema: components.reference(body, `${title}Request`) } },
    },
    responses: {
      ...Object.fromEntries(successes),
      "4XX": { description: "Refused", content: refusal },
      "5XX": { description: "Cannot be done here or now", content: refusal },
    },
  };
}

async function describe(routes: readonly Route[]): Promise<Json> {
  const components = new Components();
  const paths: Record<string, Json> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)(\{.*\})?/g, "{$1}");
    for (const method of route.method === "ANY" ? EVERY_METHOD : [route.method.toLowerCase()]) {
      paths[path] = { ...paths[path], [method]: operation(components, route, method) };
    }
    await yieldToEventLoop();
  }
  return { paths, components: { securitySchemes: SECURITY_SCHEMES, schemas: components.schemas } };
}

/** The route that describes `routes` and itself. */
export function openApiRoute(routes: readonly Route[]): Route {
  let built: Json | undefined;
  const route: Route = {
    method: "GET",
    path: "/openapi",
    summary: "This document",
    manages: false,
    credentials: "none",
    answers: { 200: z.looseObject({ openapi: z.string() }) },
    async run({ issuer }) {
      built ??= await describe([...routes, route]);
      return json(200, {
        openapi: "3.1.0",
        info: { title: "Taper", version: VERSION, license: { name: "MIT", identifier: "MIT" } },
        // A relative URL is taken from this document's own, which is right wherever the app is mounted.
        servers: [{ url: issuer.url ?? "." }],
        ...built,
      });
    },
  };
  return route;
}
