export interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string | null;
}

export function json(status: number, value: unknown): Reply {
  const headers = { "content-type": "application/json", "cache-control": "no-store" };
  return { status, headers, body: JSON.stringify(value) };
}

export function text(status: number, body: string, type = "text/plain; charset=utf-8"): Reply {
  return { status, headers: { "content-type": type, "cache-control": "no-store" }, body };
}

export function empty(status: number): Reply {
  // Without a length, Node would send an empty 200 in chunks.
  return { status, headers: { "cache-control": "no-store" }, body: status === 204 ? null : "" };
}

export function toResponse({ status, headers, body }: Reply): Response {
  return new Response(body, { status, headers });
}
