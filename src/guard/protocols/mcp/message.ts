// Reads the one JSON-RPC message in a POST to an MCP server. It refuses whatever another parser might read differently.

import { fromBase64 } from "../../../support/bytes.js";
import { invalid, withErrorPrefix } from "../../../support/errors.js";
import { isObject } from "../../../support/is-object.js";
import { parseJson } from "../../../support/json.js";
import { quote } from "../../../support/text.js";
import type { ProtocolRequest } from "../protocol.js";

/** The same limit as the official MCP servers have by default. */
const MOST_BYTES = 4 * 1024 * 1024;
const MOST_VALUES = 100_000;
/** Limits the fields of an object that `field` reads, and the length of their names. It never reads a tool's arguments. */
const MOST_FIELDS = 256;

const ENVELOPE = ["jsonrpc", "id", "method", "params", "result", "error"];
const JSON_IN_UTF8 = /^application\/json\s*(?:;\s*charset=(?:utf-8|"utf-8")\s*)?$/i;
const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const ENCODED_HEADER = /^=\?base64\?(.*)\?=$/;

export type Fields = Readonly<Record<string, unknown>>;

export interface Message {
  /** Undefined for a client's answer to a server's request. */
  readonly method: string | undefined;
  readonly params: Fields;
}

/** Go's parser ignores case, and even takes `ſ` for `s`. Others skip punctuation, or stop at a NUL. */
function loosely(key: string): string {
  return key
    .replace(/\0.*|[\s_-]/gs, "")
    .toUpperCase()
    .toLowerCase();
}

/** The value of `fields[name]`, provided that no other key could be taken for `name`. */
export function field(fields: unknown, name: string): unknown {
  if (!isObject(fields)) return undefined;
  const wanted = loosely(name);
  const keys = Object.keys(fields);
  if (keys.length > MOST_FIELDS || keys.some((key) => key.length > MOST_FIELDS))
    throw invalid(`the fields beside '${name}' are too many, or their names too long`);
  const lookalike = keys.find((key) => key !== name && loosely(key) === wanted);
  if (lookalike !== undefined) throw invalid(`the field ${quote(lookalike)} could be read as '${name}'`);
  return fields[name];
}

function decodeUtf8(bytes: Uint8Array | undefined): string {
  try {
    return UTF8.decode(bytes);
  } catch {
    throw invalid("not UTF-8 text");
  }
}

function parseMessage(bytes: Uint8Array): Message {
  const text = decodeUtf8(bytes);
  if (text.startsWith("\ufeff"))
    throw invalid("it starts with a byte-order mark, which JSON-RPC does not allow");
  const message = parseJson(text, MOST_VALUES);
  if (Array.isArray(message)) throw invalid("it is a batch; send one message in each request");
  if (!isObject(message) || message.jsonrpc !== "2.0") throw invalid("it is not a JSON-RPC 2.0 message");
  const stray = Object.keys(message).find((key) => !ENVELOPE.includes(key));
  if (stray !== undefined) throw invalid(`JSON-RPC has no field ${quote(stray)}`);
  const { method, params = {} } = message;
  const isAnswer = "result" in message || "error" in message;
  if (isAnswer && !("method" in message) && !("params" in message)) return { method: undefined, params: {} };
  if (isAnswer || typeof method !== "string")
    throw invalid("it must have either a method, or a result or error");
  if (!isObject(params)) throw invalid("params must be an object");
  return { method, params };
}

/** A server or a load balancer may go by these headers, so they must say what the body does. */
function assertHeadersAgree({ header }: ProtocolRequest, { method, params }: Message): void {
  const namedMethod = header("mcp-method");
  if (namedMethod !== undefined && namedMethod !== method)
    throw invalid("Mcp-Method disagrees with the body");
  const written = header("mcp-name");
  if (written === undefined) return;
  const encoded = ENCODED_HEADER.exec(written)?.[1];
  const name =
    encoded === undefined ? written : withErrorPrefix("Mcp-Name", () => decodeUtf8(fromBase64(encoded)));
  const source = method?.startsWith("resources/") ? "uri" : method?.startsWith("tasks/") ? "taskId" : "name";
  if (name !== params[source]) throw invalid("Mcp-Name disagrees with the body");
}

export async function readMessage(request: ProtocolRequest): Promise<Message> {
  if (!JSON_IN_UTF8.test(request.header("content-type") ?? ""))
    throw invalid("an MCP message must have the Content-Type application/json, in UTF-8");
  if (request.header("content-encoding") !== undefined)
    throw invalid("an MCP message must have no Content-Encoding");
  const bytes = await request.body(MOST_BYTES);
  const message = withErrorPrefix("the MCP message", () => parseMessage(bytes));
  assertHeadersAgree(request, message);
  return message;
}
