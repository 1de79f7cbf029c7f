// Reads the one JSON-RPC message in a POST to an MCP server. It refuses whatever another parser might read differently.

import type { AccessRequest } from "../../../access/rules/decide.js";
import { fromBase64, toBase64, utf8 } from "../../../support/bytes.js";
import { invalid, messageOf, TaperError, withErrorPrefix } from "../../../support/errors.js";
import { stringOf } from "../../../support/json-scanner.js";
import { quote } from "../../../support/text.js";
import type { ProtocolRequest } from "../protocol.js";
import { field, ITEMS, jsonOf, outlineOf, type Part, type Shape } from "./outline.js";
import { McpError } from "./refusal.js";

/** The same limit as the official MCP servers have by default. */
const MOST_BYTES = 4 * 1024 * 1024;

export const RELATED_TASK = "io.modelcontextprotocol/related-task";
export const RELATED_TASK_IDS = "io.modelcontextprotocol/relatedTaskIds";
export const CAPABILITIES = "io.modelcontextprotocol/clientCapabilities";
export const TASKS_EXTENSION = "io.modelcontextprotocol/tasks";

const META: Shape = {
  [CAPABILITIES]: { extensions: { [TASKS_EXTENSION]: {} } },
  [RELATED_TASK]: { taskId: {} },
  [RELATED_TASK_IDS]: { [ITEMS]: {} },
};
/** Python's models have the name `meta` for `_meta`, and some clients send it. */
const META_FIELDS: Shape = { _meta: META, meta: META };
const ENVELOPE: Shape = {
  jsonrpc: {},
  id: {},
  method: {},
  params: {
    name: {},
    uri: {},
    taskId: {},
    cursor: {},
    ref: { type: {}, name: {} },
    notifications: { resourceSubscriptions: {}, taskIds: { [ITEMS]: {} } },
    ...META_FIELDS,
  },
  result: META_FIELDS,
  error: {},
};

const JSON_IN_UTF8 = /^application\/json\s*(?:;\s*charset=(?:utf-8|"utf-8")\s*)?$/i;
/** A string or a number, and short enough to keep for a refusal. */
const REPEATABLE_ID = /^["\d-].{0,1024}$/s;
const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const ENCODED_HEADER = /^=\?base64\?(.*)\?=$/;

export interface Message {
  /** Whether it has an id and a method, and so expects an answer. */
  readonly isRequest: boolean;
  /** Undefined for a client's answer to a server's request. */
  readonly method: string | undefined;
  /** For an answer, its result. */
  readonly params: Part | undefined;
}

/** The field `name` of an object, if it is a string. */
export function textOf(object: Part | undefined, name: string): string | undefined {
  return stringOf(jsonOf(field(object, name)));
}

function messageIn(envelope: Part, noteId: ProtocolRequest["noteId"]): Message {
  if (envelope.kind === "array") throw invalid("it is a batch; send one message in each request");
  const part = (name: string): Part | undefined => envelope.parts.find((one) => one.name === name);
  const [method, params, id] = [stringOf(jsonOf(part("method"))), part("params"), jsonOf(part("id"))];
  if (method !== undefined && id !== undefined && REPEATABLE_ID.test(id)) noteId?.(id);
  if (stringOf(jsonOf(part("jsonrpc"))) !== "2.0") throw invalid("it is not a JSON-RPC 2.0 message");
  if (envelope.size > envelope.parts.length) {
    const { stray } = envelope;
    throw invalid(`JSON-RPC has no field ${stray === undefined ? "with so long a name" : quote(stray)}`);
  }
  const isAnswer = (part("result") ?? part("error")) !== undefined;
  if (isAnswer && !part("method") && !params)
    return { isRequest: false, method: undefined, params: part("result") };
  if (isAnswer || method === undefined) throw invalid("it must have either a method, or a result or error");
  if (params && params.kind !== "object") throw invalid("params must be an object");
  return { isRequest: part("id") !== undefined, method, params };
}

function decodedHeader(written: string): string | undefined {
  const encoded = ENCODED_HEADER.exec(written)?.[1];
  if (encoded === undefined) return written;
  try {
    const bytes = fromBase64(encoded);
    return bytes && UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** A name as Mcp-Name carries it. */
export function encodedHeader(name: string): string {
  const isPlain = /^[!-~]+$/.test(name) && !ENCODED_HEADER.test(name);
  return isPlain ? name : `=?base64?${toBase64(utf8(name))}?=`;
}

/** The field of `params` that Mcp-Name repeats. */
export function namingField(method = ""): string {
  if (method.startsWith("tasks/")) return "taskId";
  return /^(resources|skills)\//.test(method) ? "uri" : "name";
}

/** A server or a load balancer may go by these headers, so they must say what the body does. */
function assertHeadersAgree({ header }: ProtocolRequest, { method, params }: Message): void {
  const namedMethod = header("mcp-method");
  if (namedMethod !== undefined && namedMethod !== method)
    throw new McpError("headerMismatch", "Mcp-Method disagrees with the body");
  const written = header("mcp-name");
  if (written === undefined) return;
  const name = decodedHeader(written);
  if (name === undefined) throw new McpError("headerMismatch", "Mcp-Name is not UTF-8 text in base64");
  if (name !== textOf(params, namingField(method)))
    throw new McpError("headerMismatch", "Mcp-Name disagrees with the body");
}

/** The method and the name that the headers give, before the body has been read. */
export function announcement({ header }: ProtocolRequest): [method?: string, name?: string] {
  const name = header("mcp-name");
  return [header("mcp-method"), name && decodedHeader(name)];
}

export async function readMessage(
  request: ProtocolRequest,
  announced: AccessRequest | undefined,
): Promise<Message> {
  if (!JSON_IN_UTF8.test(request.header("content-type") ?? ""))
    throw invalid("an MCP message must have the Content-Type application/json, in UTF-8");
  if (request.header("content-encoding") !== undefined)
    throw invalid("an MCP message must have no Content-Encoding");
  const bytes = await request.body(MOST_BYTES, announced);
  const envelope = await outlineOf(bytes, ENVELOPE, request.held).catch((error: unknown) => {
    // A lack of memory is no fault of the message.
    if (error instanceof TaperError && error.code === "unavailable") throw error;
    throw new McpError("unreadable", `the MCP message: ${messageOf(error)}`);
  });
  const message = withErrorPrefix("the MCP message", () => messageIn(envelope, request.noteId));
  assertHeadersAgree(request, message);
  return message;
}
