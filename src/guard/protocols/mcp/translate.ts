// The Model Context Protocol over Streamable HTTP (https://modelcontextprotocol.io/specification), in its revisions
// with sessions and without. Every message goes to one URL, so rules see what the body asks for.

import type { AccessRequest } from "../../../access/rules/decide.js";
import { invalid, TaperError } from "../../../support/errors.js";
import { quote } from "../../../support/text.js";
import type { ProtocolCaller, ProtocolRequest, Rewrite, Translate } from "../protocol.js";
import { type ListTests, listFilter } from "./lists.js";
import { field, type Message, readMessage } from "./message.js";
import { SessionIds } from "./sessions.js";

const SESSION = "mcp-session-id";

/** For a tool or a prompt. No entry of a rule could hold a longer name. */
const LONGEST_NAME = 256;

const LISTING = new Set(["tools/list", "prompts/list", "resources/list", "resources/templates/list"]);
const USING_RESOURCES = new Set(["resources/read", "resources/subscribe", "resources/unsubscribe"]);
const CONNECTING = new Set([
  ...["initialize", "server/discover", "ping", "logging/setLevel"],
  // Each takes a task's id, which only the call that started it was told.
  ...["tasks/get", "tasks/result", "tasks/update", "tasks/cancel"],
  ...["initialized", "cancelled", "progress", "roots/list_changed", "tasks/status"].map(
    (name) => `notifications/${name}`,
  ),
]);

type Below = ProtocolRequest["below"];

function nameOf(fields: unknown): string {
  const name = field(fields, "name");
  // A server that trims names would run a tool that no deny entry had matched.
  if (typeof name === "string" && name.length <= LONGEST_NAME && name === name.trim()) return name;
  throw invalid(
    `the name of a tool or prompt must be text of at most ${LONGEST_NAME} characters, with no space at either end`,
  );
}

const toolCall = (below: Below, fields: unknown): AccessRequest => below("POST", "tools", nameOf(fields));
const promptRead = (below: Below, fields: unknown): AccessRequest => below("GET", "prompts", nameOf(fields));
const resourceRead = (below: Below): AccessRequest => below("GET", "resources");

function requestFor({ method, params }: Message, below: Below): AccessRequest {
  if (method === undefined || CONNECTING.has(method) || LISTING.has(method)) return below("GET");
  if (method === "tools/call") return toolCall(below, params);
  if (method === "prompts/get") return promptRead(below, params);
  if (USING_RESOURCES.has(method)) return resourceRead(below);
  if (method === "tasks/list") return below("GET", "tasks");
  if (method === "subscriptions/listen") {
    const resources = field(field(params, "notifications"), "resourceSubscriptions");
    const watchesNone = resources === undefined || (Array.isArray(resources) && resources.length === 0);
    return watchesNone ? below("GET") : resourceRead(below);
  }
  if (method === "completion/complete") {
    const reference = field(params, "ref");
    const type = field(reference, "type");
    if (type === "ref/prompt") return promptRead(below, reference);
    if (type === "ref/resource") return resourceRead(below);
    throw invalid("a completion must refer to a prompt or a resource");
  }
  throw new TaperError("denied", `no rule can allow the unknown MCP method ${quote(method)}`);
}

function listTests({ allows }: ProtocolCaller, below: Below): ListTests {
  const test = (requestOf: (below: Below, item: unknown) => AccessRequest) => (item: unknown) => {
    try {
      return allows(requestOf(below, item));
    } catch {
      // Its name cannot stand in a path, so nobody can use it.
      return false;
    }
  };
  const resources = test(resourceRead);
  return { tools: test(toolCall), prompts: test(promptRead), resources, resourceTemplates: resources };
}

function rewrite(
  request: ProtocolRequest,
  lists: boolean,
  sessions: SessionIds,
  caller: ProtocolCaller,
): Rewrite {
  const sealed = request.header(SESSION);
  const session = sealed === undefined ? undefined : sessions.open(sealed, caller.subject);
  // In a session, a server sends an answer on the connection that last used its JSON-RPC id. So any reply can hold a list.
  const mayList = lists || session !== undefined;
  return {
    requestHeaders: {
      ...(session !== undefined && { [SESSION]: session }),
      ...(mayList && { "accept-encoding": "identity" }),
    },
    reply(header) {
      const id = header(SESSION);
      // Some clients refuse a session id that changes.
      const headers = { [SESSION]: id && (id === session ? sealed : sessions.seal(id, caller.subject)) };
      const filter = mayList && listFilter(header("content-type") ?? "", listTests(caller, request.below));
      if (!filter) return { headers };
      if ((header("content-encoding") ?? "identity") !== "identity")
        throw new Error("the MCP server compressed a reply although it was asked not to");
      return {
        headers: {
          ...headers,
          "content-length": undefined,
          etag: undefined,
          "cache-control": "no-store, no-transform",
        },
        filter,
      };
    },
  };
}

export function mcpTranslator(sessionSecret: string | undefined): Translate {
  const sessions = new SessionIds(sessionSecret);
  return async (request) => {
    const { method, segments, below } = request;
    if (segments.length > 0 || !["POST", "GET", "DELETE"].includes(method))
      throw new TaperError("denied", "an MCP request must be a POST, GET or DELETE of the endpoint itself");
    // A GET opens the server's event stream, and a DELETE ends the session.
    const message = method === "POST" ? await readMessage(request) : undefined;
    const lists = method === "GET" || LISTING.has(message?.method ?? "");
    return {
      requests: [message ? requestFor(message, below) : below("GET")],
      rewriteFor: (caller) => rewrite(request, lists, sessions, caller),
    };
  };
}
