// Relays an exchange with the Fetch API. Node has a faster relay of its own.

import { type Reply, toResponse } from "../contract/reply.js";
import { utf8 } from "../support/bytes.js";
import { invalid } from "../support/errors.js";
import type { Exchange, ReplyHead } from "./exchange.js";
import { type BodyReader, decodedReader } from "./fetch-decoding.js";
import { FinalFailure } from "./final-failure.js";

// workerd ends a reply whose stream has failed as if it were whole: https://github.com/cloudflare/workerd/issues/6818
// So a reply keeps its length where it has one, and an event stream is given a last event, on which SDKs throw.

declare const FixedLengthStream:
  | (new (
      length: number,
    ) => TransformStream<Uint8Array, Uint8Array>)
  | undefined;

function withLength(
  body: ReadableStream<Uint8Array>,
  length: string | undefined,
): ReadableStream<Uint8Array> {
  if (length === undefined || typeof FixedLengthStream === "undefined") return body;
  return body.pipeThrough(new FixedLengthStream(Number(length)));
}

/** workerd shows bytes that are not UTF-8 as U+FFFD, but keeps them in a copy of the headers that they came in. */
function withOriginalBytes(
  headers: Record<string, string>,
  original: Headers,
): Record<string, string> | Headers {
  if (!Object.values(headers).some((value) => value.includes("\ufffd"))) return headers;
  const copy = new Headers(original);
  for (const [name, value] of original) if (headers[name] !== value) copy.delete(name);
  for (const [name, value] of Object.entries(headers)) if (!copy.has(name)) copy.set(name, value);
  return copy;
}

function errorEvent(refusal: Reply): Uint8Array {
  return utf8(`\n\nevent: error\ndata: ${refusal.body}\n\n`);
}

/** Aborts the upstream's request if `work` takes longer than the upstream may be silent. */
async function withSilenceTimeout<T>(
  work: Promise<T>,
  exchange: Exchange,
  stop: AbortController,
): Promise<T> {
  const timer = setTimeout(() => stop.abort(exchange.silence()), exchange.upstream.timeoutMs);
  try {
    return await work;
  } finally {
    clearTimeout(timer);
  }
}

/** It reads from the upstream only as fast as the caller reads from it. */
function filteredBody(
  reader: BodyReader,
  { headers, filter }: ReplyHead,
  exchange: Exchange,
  stop: AbortController,
): ReadableStream<Uint8Array> {
  let isCancelled = false;
  let unread: ReturnType<typeof setTimeout> | undefined;
  return new ReadableStream({
    start(controller) {
      stop.signal.addEventListener("abort", () => {
        clearTimeout(unread);
        if (isCancelled) return;
        const refusal = exchange.fail(stop.signal.reason);
        if (/^text\/event-stream/i.test(headers["content-type"] ?? ""))
          controller.enqueue(errorEvent(refusal));
        controller.error(new Error("the gateway cut the reply off; its log has the cause"));
      });
    },
    async pull(controller) {
      clearTimeout(unread);
      try {
        for (;;) {
          const { done, value } = await withSilenceTimeout(reader.read(), exchange, stop);
          const bytes = done ? filter.end() : filter.push(value);
          if (bytes.length > 0) controller.enqueue(bytes);
          if (done) {
            exchange.end();
            return controller.close();
          }
          if (bytes.length > 0) break;
        }
        unread = setTimeout(() => stop.abort(exchange.idleCaller("read")), exchange.upstream.timeoutMs);
      } catch (error) {
        stop.abort(error);
      }
    },
    cancel() {
      isCancelled = true;
      exchange.end();
      stop.abort();
    },
  });
}

function uploadOf({ body, headers }: Request, { screen }: Exchange, stop: AbortController): Request["body"] {
  if (!body || !screen) return body;
  function pass(next: () => Uint8Array, controller: TransformStreamDefaultController<Uint8Array>): void {
    try {
      const bytes = next();
      if (bytes.length > 0) controller.enqueue(bytes);
    } catch (error) {
      stop.abort(error);
      throw error;
    }
  }
  const screening = new TransformStream<Uint8Array, Uint8Array>({
    transform: (chunk, controller) => pass(() => screen.push(chunk), controller),
    flush: (controller) => pass(() => screen.end(), controller),
  });
  return withLength(
    body.pipeThrough(screening),
    headers.get("content-length") ?? undefined,
  ) as Request["body"];
}

export async function relayByFetch(exchange: Exchange, request: Request): Promise<Response> {
  const stop = new AbortController();
  exchange.watch((error) => stop.abort(error));
  try {
    const url = exchange.upstream.url.origin + exchange.path;
    if (!exchange.path.startsWith(new URL(url).pathname))
      throw invalid("the path would not reach the upstream as it was judged");
    const init = {
      method: request.method,
      headers: withOriginalBytes(exchange.headers, request.headers),
      body: (exchange.body as Uint8Array<ArrayBuffer> | undefined) ?? uploadOf(request, exchange, stop),
      duplex: "half",
      // A redirect would take the secret along, and Cloudflare's cache would not tell one secret's reply from another's.
      redirect: "manual",
      cache: "no-store",
      signal: stop.signal,
    } as const;
    const response = await withSilenceTimeout(fetch(url, init), exchange, stop);
    stop.signal.throwIfAborted();
    const { status, body } = response;
    // workerd gives a 1xx as the reply, with the real one unparsed in its body.
    if (status < 200)
      throw new FinalFailure(
        "bad_gateway",
        `this runtime cannot read past the upstream's interim reply, ${status}`,
      );
    const given = Object.fromEntries(response.headers);
    // Before `reply`, which logs the upstream's status as delivered.
    const reader = body && request.method !== "HEAD" ? decodedReader(body, given) : undefined;
    const head = exchange.reply(status, given);
    const headers = withOriginalBytes(head.headers, response.headers);
    if (reader) {
      const stream = withLength(filteredBody(reader, head, exchange, stop), head.headers["content-length"]);
      return new Response(stream, { status, headers });
    }
    exchange.end();
    return new Response(null, { status, headers });
  } catch (error) {
    stop.abort(error);
    return toResponse(exchange.fail(stop.signal.reason));
  }
}
