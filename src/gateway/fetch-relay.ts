// Relays an exchange with the Fetch API. Node has a faster relay of its own.

import { type Reply, toResponse } from "../contract/reply.js";
import { utf8 } from "../support/bytes.js";
import { invalid } from "../support/errors.js";
import type { Exchange, ReplyHead } from "./exchange.js";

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
  body: ReadableStream<Uint8Array>,
  { headers, filter }: ReplyHead,
  exchange: Exchange,
  stop: AbortController,
): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  let isCancelled = false;
  return new ReadableStream({
    start(controller) {
      stop.signal.addEventListener("abort", () => {
        if (isCancelled) return;
        const refusal = exchange.fail(stop.signal.reason);
        if (/^text\/event-stream/i.test(headers["content-type"] ?? ""))
          controller.enqueue(errorEvent(refusal));
        controller.error(new Error("the gateway cut the reply off; its log has the cause"));
      });
    },
    async pull(controller) {
      try {
        for (;;) {
          const { done, value } = await withSilenceTimeout(reader.read(), exchange, stop);
          const bytes = done ? filter.end() : filter.push(value);
          if (bytes.length > 0) controller.enqueue(bytes);
          if (done) {
            exchange.end();
            return controller.close();
          }
          if (bytes.length > 0) return;
        }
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
      headers: exchange.headers,
      body: (exchange.body as Uint8Array<ArrayBuffer> | undefined) ?? uploadOf(request, exchange, stop),
      duplex: "half",
      // A redirect would take the secret along, and Cloudflare's cache would not tell one secret's reply from another's.
      redirect: "manual",
      cache: "no-store",
      signal: stop.signal,
    } as const;
    const { status, headers: given, body } = await withSilenceTimeout(fetch(url, init), exchange, stop);
    stop.signal.throwIfAborted();
    // `fetch` has already undone any encoding that this accepts.
    const head = exchange.reply(status, Object.fromEntries(given));
    const { headers } = head;
    if (body && request.method !== "HEAD") {
      const stream = withLength(filteredBody(body, head, exchange, stop), headers["content-length"]);
      return new Response(stream, { status, headers });
    }
    exchange.end();
    return new Response(null, { status, headers });
  } catch (error) {
    stop.abort(error);
    return toResponse(exchange.fail(stop.signal.reason));
  }
}
