// The request that rules see for each MCP method.

import type { AccessRequest } from "../../../access/rules/decide.js";
import { invalid } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import type { ProtocolRequest } from "../protocol.js";
import { type announcement, type Message, textOf } from "./message.js";
import { field, type Part } from "./outline.js";
import { McpError } from "./refusal.js";

/** For a tool or a prompt. No entry of a rule could hold a longer name. */
const LONGEST_NAME = 256;
const METHOD_NAME = /^[\w$][\w$.-]*(\/[\w$][\w$.-]*)*$/;

type Below = ProtocolRequest["below"];
type Seen = (below: Below, params: Part | undefined) => AccessRequest;

function checkedName(name: string | undefined): string {
  // A server that trims names would run a tool that no deny entry had matched.
  if (name !== undefined && name.length <= LONGEST_NAME && name === name.trim()) return name;
  throw new McpError(
    "badParams",
    `the name of a tool or prompt must be text of at most ${LONGEST_NAME} characters, with no space at either end`,
  );
}

export function toolCall(below: Below, name: string | undefined): AccessRequest {
  return below("POST", "tools", checkedName(name));
}

export function promptRead(below: Below, name: string | undefined): AccessRequest {
  return below("GET", "prompts", checkedName(name));
}

export function resourceRead(below: Below): AccessRequest {
  return below("GET", "resources");
}

const connecting: Seen = (below) => below("GET");

const listening: Seen = (below, params) => {
  const resources = field(field(params, "notifications"), "resourceSubscriptions");
  const watchesNone = resources === undefined || (resources.kind === "array" && resources.size === 0);
  return watchesNone ? below("GET") : resourceRead(below);
};

const completing: Seen = (below, params) => {
  const reference = field(params, "ref");
  const type = textOf(reference, "type");
  if (type === "ref/prompt") return promptRead(below, textOf(reference, "name"));
  if (type === "ref/resource") return resourceRead(below);
  throw new McpError("badParams", "a completion must refer to a prompt or a resource");
};

const each = (seen: Seen, ...methods: string[]): [string, Seen][] => methods.map((method) => [method, seen]);

const METHODS = new Map<string, Seen>([
  ["tools/call", (below, params) => toolCall(below, textOf(params, "name"))],
  ["prompts/get", (below, params) => promptRead(below, textOf(params, "name"))],
  ["tasks/list", (below) => below("GET", "tasks")],
  ["subscriptions/listen", listening],
  ["completion/complete", completing],
  ...each(resourceRead, "resources/read", "resources/subscribe", "resources/unsubscribe"),
  ...each(resourceRead, "skills/list", "skills/get", "resources/directory/read"),
  ...each(connecting, "initialize", "server/discover", "ping", "logging/setLevel"),
  // Their lists are filtered.
  ...each(connecting, "tools/list", "prompts/list", "resources/list", "resources/templates/list"),
  // Each takes a task's id, which works only for the subject that started the task.
  ...each(connecting, "tasks/get", "tasks/result", "tasks/update", "tasks/cancel"),
  ...each(connecting, "notifications/initialized", "notifications/cancelled", "notifications/progress"),
  ...each(connecting, "notifications/roots/list_changed", "notifications/tasks/status"),
]);

/** Checks the operator's list of other methods that may pass. */
export function parseMcpMethods(methods: readonly string[]): readonly string[] {
  const known = new Set([...METHODS.keys()].map((method) => method.toLowerCase()));
  for (const method of methods) {
    if (method.length > LONGEST_NAME || !METHOD_NAME.test(method))
      throw invalid(`${quote(method)} must be the whole name of one method, such as events/list`);
    // A server that ignores case would run Tools/Call as a call of a tool that no rule had seen.
    if (known.has(method.toLowerCase()))
      throw invalid(`${quote(method)} passes already, at a path of its own`);
  }
  return methods;
}

/** What rules will see if the body agrees with the headers. Undefined if those do not tell. */
export function announcedRequest(
  [method, name]: ReturnType<typeof announcement>,
  below: Below,
  mcpMethods: readonly string[],
): AccessRequest | undefined {
  if (method === undefined || method === "subscriptions/listen") return undefined;
  try {
    if (method === "tools/call") return toolCall(below, name);
    if (method === "prompts/get") return promptRead(below, name);
    return requestFor({ method, params: undefined }, below, mcpMethods);
  } catch {
    // The message is judged once it has been read, when a refusal can repeat its id.
    return undefined;
  }
}

export function requestFor(
  { method, params }: Pick<Message, "method" | "params">,
  below: Below,
  mcpMethods: readonly string[],
): AccessRequest {
  const seen = method === undefined ? connecting : METHODS.get(method);
  if (seen) return seen(below, params);
  // Nothing is known of what it does, so it is a write.
  if (method && mcpMethods.includes(method)) return below("POST", "methods", ...method.split("/"));
  throw new McpError(
    "unknownMethod",
    `no rule can allow the unknown MCP method ${quote(method ?? "")}, unless it is listed in mcpMethods`,
  );
}
