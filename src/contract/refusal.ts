// A refusal as Taper's own routes and its guards send it.

import { CAUSE_HEADER, type Cause, type TaperError } from "../support/errors.js";
import { json, type Reply } from "./reply.js";

/** Says which fields a refusal speaks of, and where. A header, so that the bodies stay as programs know them. */
const FIELDS_HEADER = "x-taper-fields";
/** A path may have a name that the caller chose, such as a claim's. */
const PLAIN_FIELD = /^[\w.-]{1,100}$/;

const REASONS: Readonly<Record<number, string>> = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  413: "Payload Too Large",
  426: "Upgrade Required",
  429: "Too Many Requests",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
};

const CODES: Partial<Record<Cause, string>> = {
  stale_version: "CONCURRENT_UPDATE",
  unknown_route: "UNKNOWN_REQUEST",
  wrong_method: "UNKNOWN_REQUEST",
};

export function reasonFor(status: number): string | undefined {
  return REASONS[status];
}

function challenge({ code }: TaperError): string {
  if (code.endsWith("_token") || code === "wrong_address" || code === "wrong_audience")
    return 'Bearer realm="taper", error="invalid_token"';
  return 'Basic realm="taper", charset="UTF-8", Bearer realm="taper"';
}

export function errorReply(error: TaperError, status: number, body: object): Reply {
  const reply = json(status, body);
  reply.headers[CAUSE_HEADER] = error.code;
  const mentions = error.mentions.filter(({ field }) => PLAIN_FIELD.test(field));
  if (mentions.length > 0)
    reply.headers[FIELDS_HEADER] = mentions
      .map(({ field, start, end }) => `${field}=${start}-${end}`)
      .join(", ");
  if (status === 401) reply.headers["www-authenticate"] = challenge(error);
  if (error.retryAfter !== undefined) reply.headers["retry-after"] = String(error.retryAfter);
  return reply;
}

export function taperBody(error: TaperError, status: number = error.status): object {
  const code = CODES[error.code] ?? "HTTP_ERROR";
  return { code, status: `HTTP ${status} ${reasonFor(status)}`, detail: error.message };
}

export function taperReply(error: TaperError, status: number = error.status): Reply {
  return errorReply(error, status, taperBody(error, status));
}
