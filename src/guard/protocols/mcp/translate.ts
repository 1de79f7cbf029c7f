// The Model Context Protocol over Streamable HTTP (https://modelcontextprotocol.io/specification), in its revisions
// with sessions and without. Every message goes to one URL, so rules see what the body asks for.

import type { AccessRequest } from "../../../access/rules/decide.js";
import { TaperError } from "../../../support/errors.js";
import { jsonFilter } from "../json-bodies.js";
import type { ProtocolCaller, ProtocolRequest, ReplyChange, Rewrite, Translate } from "../protocol.js";
import { Splicer } from "../splicer.js";
import { announcement, encodedHeader, type Message, namingField, readMessage, textOf } from "./message.js";
import { announcedRequest, promptRead, requestFor, resourceRead, toolCall } from "./methods.js";
import { corsHeaders } from "./origins.js";
import { ReplyEditor, type ReplyView } from "./replies.js";
import { SessionIds } from "./sessions.js";
import { OwnTasks, TaskIds } from "./tasks.js";

const SESSION = "mcp-session-id";

export interface McpSettings {
  /** Processes that share it share sessions and tasks. With none, they last as long as the translator. */
  readonly sessionSecret?: string | undefined;
  readonly mcpMethods?: readonly string[] | undefined;
  readonly allowedOrigins?: readonly string[] | undefined;
}

type Below = ProtocolRequest["below"];

function listTests({ allows }: ProtocolCaller, below: Below): ReplyView["lists"] {
  const test = (requestOf: (below: Below, name: string | undefined) => AccessRequest) => (name?: string) => {
    try {
      return allows(requestOf(below, name));
    } catch {
      // Its name cannot stand in a path, so nobody can use it.
      return false;
    }
  };
  const resources = test(resourceRead);
  const [tools, prompts] = [test(toolCall), test(promptRead)];
  return { tools, prompts, resources, resourceTemplates: resources, skills: resources };
}

function filtering(
  view: ReplyView,
  { held }: ProtocolRequest,
  header: ProtocolRequest["header"],
): ReplyChange {
  const splicer = new Splicer(held);
  const filter = jsonFilter(header("content-type") ?? "", new ReplyEditor(view, splicer), splicer);
  if (!filter) return { headers: {} };
  if ((header("content-encoding") ?? "identity") !== "identity")
    throw new Error("the MCP server compressed a reply although it was asked not to");
  const headers = { "content-length": undefined, etag: undefined, "cache-control": "no-store, no-transform" };
  return { headers, filter };
}

export function mcpTranslator({
  sessionSecret,
  mcpMethods = [],
  allowedOrigins = [],
}: McpSettings): Translate {
  const sessions = new SessionIds(sessionSecret);
  const taskIds = new TaskIds(sessionSecret);

  async function rewrite(
    request: ProtocolRequest,
    message: Message | undefined,
    caller: ProtocolCaller,
  ): Promise<Rewrite> {
    const sealed = request.header(SESSION);
    const session = sealed === undefined ? undefined : sessions.open(sealed, caller.subject);
    const tasks = new OwnTasks(taskIds, caller.subject);
    if (message) await tasks.openIn(message);
    const namesTask = namingField(message?.method) === "taskId" && request.header("mcp-name") !== undefined;
    const cors = corsHeaders(allowedOrigins, request.header);
    const listsTasks = message?.method === "tasks/list";
    // With no session, a server may resume anyone's stream for whoever names one of its events.
    const answersCaller = !listsTasks && (message !== undefined || session !== undefined);
    const view: ReplyView = {
      lists: listTests(caller, request.below),
      taskInResult: (id) => (answersCaller ? tasks.adopt(id) : tasks.known(id)),
      ownTask: (id) => tasks.known(id),
      listsTasks,
      taskCursor: (cursor) => tasks.cursor(cursor),
    };
    return {
      requestHeaders: {
        "accept-encoding": "identity",
        ...(session !== undefined && { [SESSION]: session }),
        ...(namesTask && { "mcp-name": encodedHeader(textOf(message?.params, "taskId") ?? "") }),
      },
      hasChangedBody: tasks.hasChangedBody,
      reply(header) {
        const id = header(SESSION);
        const { headers, filter } = filtering(view, request, header);
        // Some clients refuse a session id that changes.
        const shown = id && (id === session ? sealed : sessions.seal(id, caller.subject));
        return { headers: { ...headers, ...cors, [SESSION]: shown }, filter };
      },
    };
  }

  return async (request) => {
    const { method, segments, below } = request;
    if (segments.length > 0 || !["POST", "GET", "DELETE"].includes(method))
      throw new TaperError("denied", "an MCP request must be a POST, GET or DELETE of the endpoint itself");
    // A GET opens the server's event stream, and a DELETE ends the session.
    const message =
      method === "POST"
        ? await readMessage(request, announcedRequest(announcement(request), below, mcpMethods))
        : undefined;
    return {
      requests: [message ? requestFor(message, below, mcpMethods) : below("GET")],
      rewriteFor: (caller) => rewrite(request, message, caller),
    };
  };
}
