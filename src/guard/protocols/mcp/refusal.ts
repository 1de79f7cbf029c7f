// A refusal as an MCP client reads it: a JSON-RPC error, with the specification's status and code where it has one.

import type { Reply } from "../../../contract/reply.js";
import { type Cause, TaperError } from "../../../support/errors.js";
import type { ProtocolRequest } from "../protocol.js";

const INVALID_REQUEST = -32_600;
const INTERNAL_ERROR = -32_603;

const FAULTS = {
  unreadable: { cause: "invalid_request", rpcCode: -32_700 },
  unknownMethod: { cause: "denied", rpcCode: -32_601 },
  badParams: { cause: "invalid_request", rpcCode: -32_602 },
  unknownTask: { cause: "not_found", rpcCode: -32_602 },
  headerMismatch: { cause: "invalid_request", rpcCode: -32_020 },
  missingCapability: { cause: "invalid_request", rpcCode: -32_021 },
} as const satisfies Record<string, { cause: Cause; rpcCode: number }>;

/** A refusal for which the specification has a code of its own. */
export class McpError extends TaperError {
  readonly fault: keyof typeof FAULTS;
  /** What the specification asks for in `error.data`. */
  readonly data: object | undefined;

  constructor(fault: keyof typeof FAULTS, message: string, data?: object) {
    super(FAULTS[fault].cause, message);
    this.fault = fault;
    this.data = data;
  }
}

type Header = ProtocolRequest["header"];

function statusOf(error: TaperError, header: Header): number {
  const fault = error instanceof McpError ? error.fault : undefined;
  // As a server answers for a task that it does not have.
  if (fault === "unknownTask") return 200;
  // Within a session, a 404 would tell the client that the session is over.
  return fault === "unknownMethod" && header("mcp-session-id") === undefined ? 404 : error.status;
}

/** The specification asks that any other code lie outside JSON-RPC's reserved range, as an HTTP status does. */
function rpcCodeOf(error: TaperError): number {
  if (error instanceof McpError) return FAULTS[error.fault].rpcCode;
  if (error.status === 400) return INVALID_REQUEST;
  return error.status >= 500 ? INTERNAL_ERROR : error.status;
}

/** Adds the JSON-RPC error to `usual`, which is the refusal that any other client gets. `id` is in JSON. */
export function withRpcError(usual: Reply, error: TaperError, header: Header, id: string | undefined): Reply {
  const status = statusOf(error, header);
  const { error: details, ...fields } = JSON.parse(usual.body ?? "{}");
  const data = error instanceof McpError ? error.data : undefined;
  const rpcError = { ...details, code: rpcCodeOf(error), message: error.message, data };
  // Where the official clients take the body for a message, they reject one with any other field.
  const isMessage =
    status === 200 || (status === 400 && (header("mcp-protocol-version") ?? "") >= "2026-07-28");
  const rest = isMessage
    ? { error: { ...rpcError, data: { ...data, ...fields } } }
    : { error: rpcError, ...fields };
  // The id keeps its text, and so a large number keeps its digits.
  const start = id === undefined ? '{"jsonrpc":"2.0"' : `{"jsonrpc":"2.0","id":${id}`;
  return { ...usual, status, body: `${start},${JSON.stringify(rest).slice(1)}` };
}
