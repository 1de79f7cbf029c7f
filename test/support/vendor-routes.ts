// The routes of other people's APIs, as their own packages list them. Each is like `GET /models/{}`.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./scratch.js";

const read = (path) => readFileSync(join(ROOT, "node_modules", path), "utf8");

const routeOf = (method, path) =>
  `${method.toUpperCase()} ${path.replace(/\$?\{[^}]*\}/g, "{}").replace(/\?.*/, "")}`;

function callsIn(folder, extension, call) {
  return readdirSync(join(ROOT, "node_modules", folder), { recursive: true })
    .filter((name) => name.endsWith(extension))
    .flatMap((name) => [...read(join(folder, name)).matchAll(call)])
    .map(([, method, path]) => routeOf(method, path));
}

/** OpenAI's and Anthropic's SDKs come from one generator. */
const SDK_CALL = /_client\s*\.(get|post|put|patch|delete)(?:APIList)?\(\s*(?:path\s*)?['`](\/[^'`]*)/g;

export const openaiRoutes = () => callsIn("openai/resources", ".mjs", SDK_CALL);

export const anthropicRoutes = () => callsIn("@anthropic-ai/sdk/resources", ".mjs", SDK_CALL);

export const stripeRoutes = () =>
  callsIn("stripe/esm/resources", ".js", /_makeRequest\('(\w+)', ['`](\/[^'`]*)/g);

export function githubRoutes() {
  const [paths] = /^export interface paths \{.*?^\}/ms.exec(read("@octokit/openapi-types/types.d.ts"));
  return [...paths.matchAll(/^ {2}"(\/[^"]*)": \{(.*?)^ {2}\};/gms)].flatMap(([, path, operations]) =>
    [...operations.matchAll(/^ {4}(\w+): operations/gm)].map(([, method]) => routeOf(method, path)),
  );
}
