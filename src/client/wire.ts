// Requests and answers as they cross the wire.

import type { ClientOptions } from "./types.js";

/** Taper refused a request, or something else answered in its place. */
export class TaperClientError extends Error {
  override readonly name = "TaperClientError";
  readonly status: number;
  /** The answer's JSON, if it had any. */
  readonly body: unknown;

  constructor(status: number, body: unknown) {
    const { detail, errorMessage } = Object(body) as { detail?: unknown; errorMessage?: unknown };
    super(`HTTP ${status}: ${detail ?? errorMessage ?? "the answer is not one of Taper's"}`);
    this.status = status;
    this.body = body;
  }
}

export type CredentialHeaders = Readonly<Record<string, string | undefined>>;

export function basic(user: string, password: string): string {
  return `Basic ${btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)))}`;
}

/** A token or key, less the newline that a file adds. The runtime's own complaint would quote the secret. */
export function headerSafe(name: string, value: string | undefined): string | undefined {
  const trimmed = value?.trim();
  if (trimmed !== undefined && !/^[!-~]+$/.test(trimmed))
    throw new TypeError(`${name} is empty or has characters that it cannot have`);
  return trimmed;
}

export function jsonRequest(url: string, method: string, body: unknown): Request {
  if (body === undefined) return new Request(url, { method });
  return new Request(url, {
    method,
    headers: { "content-type": "application/json" },
    body: JSON.stringify(body),
  });
}

/** Sends a copy of `request`, which stays fit to be sent again. */
export function send(
  options: ClientOptions,
  request: Request,
  credentials: CredentialHeaders,
  signal: AbortSignal | undefined,
): Promise<Response> {
  const headers = new Headers(request.headers);
  for (const [name, value] of Object.entries(credentials)) {
    if (value !== undefined) headers.set(name, value);
  }
  const { fetch: transport = fetch } = options;
  // fetch would carry X-Api-Key and X-Api-Token along a redirect to any origin.
  // The signal goes in directly, since a copied request follows it only weakly.
  return transport(new Request(request.clone(), { headers, redirect: "manual" }), { signal });
}

/** Lets one caller stop waiting for work that others share. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}

export async function readAnswer<Answer>(response: Response): Promise<Answer> {
  const text = await response.text();
  let body: unknown;
  try {
    body = text === "" ? undefined : JSON.parse(text);
  } catch {
    if (response.headers.get("content-type")?.startsWith("text/plain") && response.ok) return text as Answer;
    throw new TaperClientError(response.status, undefined);
  }
  if (!response.ok) throw new TaperClientError(response.status, body);
  return body as Answer;
}
