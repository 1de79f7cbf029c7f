// Requests and answers as they cross the wire.

import { fitsHeader } from "./answers.js";
import type { PlainRequest, PlainResponse, RoundTrip } from "./round-trip.js";
import type { ClientOptions, Expectation } from "./types.js";

// The server has these names too. They are written again, since the client imports nothing from outside its folder.
const CAUSE_HEADER = "x-taper-cause";
const FIELDS_HEADER = "x-taper-fields";

/** A field of the request, and where a refusal's `detail` speaks of it. */
interface RefusedField {
  readonly field: string;
  readonly start: number;
  readonly end: number;
}

function fieldsIn(header: string | null): RefusedField[] {
  return Array.from(header?.matchAll(/([\w.-]+)=(\d+)-(\d+)/g) ?? [], ([, field = "", start, end]) => ({
    field,
    start: Number(start),
    end: Number(end),
  }));
}

/** Taper refused a request, or something else answered in its place. */
export class TaperClientError extends Error {
  override readonly name = "TaperClientError";
  readonly status: number;
  /** The answer's JSON, if it had any. */
  readonly body: unknown;
  /** The cause, such as `revoked_token`, for a program to decide by. Undefined if the answer names none. */
  readonly reason: string | undefined;
  /** The message without its status. */
  readonly detail: string;
  readonly fields: readonly RefusedField[];

  constructor(status: number, body: unknown, reason?: string, fields: readonly RefusedField[] = []) {
    const { detail, errorMessage } = Object(body) as { detail?: unknown; errorMessage?: unknown };
    const words = `${detail ?? errorMessage ?? "the answer is not one of Taper's"}`;
    super(`HTTP ${status}: ${words}`);
    this.detail = words;
    this.fields = fields;
    this.status = status;
    this.body = body;
    this.reason = reason;
  }
}

export type CredentialHeaders = Readonly<Record<string, string>>;

export function basic(user: string, password: string): string {
  return `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)))}`;
}

/** Trims the newline that a file adds. It checks the characters itself, since the error of `Headers` would quote the secret. */
export function headerSafe(name: string, value: string | undefined): string | undefined {
  const trimmed = value?.trim();
  if (trimmed !== undefined && !fitsHeader(trimmed))
    throw new TypeError(`${name} is empty or has characters that it cannot have`);
  return trimmed;
}

/** The body is sent as JSON, unless it is a form. */
export function plainRequest(url: string, method: string, body: unknown): PlainRequest {
  if (body === undefined) return { url, method, headers: {} };
  const [type, text] =
    body instanceof URLSearchParams
      ? ["application/x-www-form-urlencoded;charset=UTF-8", String(body)]
      : ["application/json", JSON.stringify(body)];
  return { url, method, headers: { "content-type": type }, body: text };
}

/** Sends a copy of `request`, which stays fit to be sent again. */
export function send(
  options: Pick<ClientOptions, "fetch">,
  request: Request,
  credentials: CredentialHeaders,
  signal: AbortSignal | undefined,
): Promise<Response> {
  const headers = new Headers(request.headers);
  for (const [name, value] of Object.entries(credentials)) headers.set(name, value);
  const { fetch: transport = fetch } = options;
  // fetch would carry X-Api-Key and X-Api-Token along a redirect to any origin.
  // The signal goes in directly, since a copied request follows it only weakly.
  return transport(new Request(request.clone(), { headers, redirect: "manual" }), { signal });
}

export function roundTripByFetch(options: Pick<ClientOptions, "fetch">): RoundTrip {
  return async ({ url, ...init }, signal) => {
    const response = await send(options, new Request(url, init), {}, signal);
    const { status, ok, headers } = response;
    return { status, ok, headers, text: await response.text() };
  };
}

export function readAnswer<Answer>(
  { status, ok, headers, text }: PlainResponse,
  expected?: Expectation,
): Answer {
  let body: unknown;
  try {
    body = text === "" ? undefined : JSON.parse(text);
  } catch {
    if (!ok || !headers.get("content-type")?.startsWith("text/plain"))
      throw new TaperClientError(status, undefined);
    body = text;
  }
  if (!ok)
    throw new TaperClientError(
      status,
      body,
      headers.get(CAUSE_HEADER) ?? undefined,
      fieldsIn(headers.get(FIELDS_HEADER)),
    );
  // Without the body, which may hold a token and must not end up in a log.
  if (expected && !expected(body, status)) throw new TaperClientError(status, undefined);
  return body as Answer;
}
