// Relays an exchange between node:http and undici's dispatcher, each side at the pace of the other.

import type { IncomingMessage, ServerResponse } from "node:http";
import type { Transform } from "node:stream";
import { createBrotliDecompress, createGunzip } from "node:zlib";
import type { Dispatcher } from "undici";
import type { Reply } from "../../../contract/reply.js";
import type { Exchange, ReplyHead } from "../../../gateway/exchange.js";
import type { HeaderMap } from "../../../gateway/request.js";
import { TaperError } from "../../../support/errors.js";
import { endOfTick } from "../../../support/scheduler.js";
import { bodySink, uploadThrough } from "./upload.js";

/** For how long the rest of an unwanted body is read and dropped, so that its sender can see the reply. */
const LINGER_MS = 5000;
const SILENCE = new Set(["UND_ERR_HEADERS_TIMEOUT", "UND_ERR_BODY_TIMEOUT"]);
const ABANDONED = new Error("the exchange is over");

const ignore = (): void => {};

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
}

function discardRest(request: IncomingMessage): void {
  if (request.complete || !hasBody(request)) return;
  request.unpipe().pipe(bodySink());
  setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
}

export function send(response: ServerResponse, { status, headers, body }: Reply): void {
  response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body ?? "") }).end(body);
  discardRest(response.req);
}

export class Relay implements Dispatcher.DispatchHandler {
  readonly #exchange: Exchange;
  readonly #response: ServerResponse;
  #controller: Dispatcher.DispatchController | undefined;
  #upload: Transform | undefined;
  #head: ReplyHead | undefined;
  #decoder: Transform | undefined;
  #hasWritten = false;
  #isReceived = false;
  #isOver = false;

  constructor(exchange: Exchange, response: ServerResponse) {
    this.#exchange = exchange;
    this.#response = response;
  }

  start(dispatcher: Dispatcher): void {
    const { upstream, path, headers, body } = this.#exchange;
    const request = this.#response.req;
    this.#response.on("close", () => {
      this.#exchange.end();
      this.#stop();
    });
    this.#exchange.watch((error) => this.#fail(error));
    if (!body && hasBody(request)) {
      // On an error undici destroys its body. Were that the request itself, the caller could not be sent a 502.
      this.#upload = request.pipe(
        uploadThrough(this.#exchange.screen, (error) => this.#fail(error)).on("error", ignore),
      );
      const length = request.headers["content-length"];
      if (length !== undefined) headers["content-length"] = length;
    }
    const options = {
      origin: upstream.url.origin,
      method: request.method as string,
      path,
      headers,
      body: body ?? this.#upload,
      headersTimeout: upstream.timeoutMs,
      bodyTimeout: upstream.timeoutMs,
    };
    dispatcher.dispatch(options, this);
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#isOver) controller.abort(ABANDONED);
  }

  // undici passes whatever `onResponseStart` and `onResponseData` throw to `onResponseError`.

  onResponseStart(_: unknown, status: number, headers: HeaderMap): void {
    if (status < 200) return;
    this.#head = this.#exchange.reply(status, headers);
    this.#response.writeHead(status, this.#head.headers);
    // Node keeps the head until the first chunk, which an event stream may not send for a long time.
    if (this.#head.headers["content-length"] === undefined)
      endOfTick().then(() => this.#hasWritten || this.#isOver || this.#response.flushHeaders());
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const encoding = this.#head?.encoding;
    if (!encoding) this.#deliver(chunk, controller);
    else {
      this.#decoder ??= this.#decoderFor(encoding, controller);
      if (!this.#decoder.write(chunk)) controller.pause();
    }
  }

  onResponseEnd(): void {
    this.#isReceived = true;
    if (this.#decoder) this.#decoder.end();
    else this.#finish();
  }

  onResponseError(_: unknown, cause: Error & { code?: string }): void {
    if (cause.code === "UND_ERR_CONNECT_TIMEOUT") {
      const message = `the upstream ${this.#exchange.upstream.name} did not accept a connection in time`;
      this.#fail(new TaperError("gateway_timeout", message, { cause }));
    } else this.#fail(SILENCE.has(cause.code ?? "") ? this.#exchange.silence() : cause);
  }

  #decoderFor(encoding: "gzip" | "br", controller: Dispatcher.DispatchController): Transform {
    const decoder = encoding === "gzip" ? createGunzip() : createBrotliDecompress();
    return decoder
      .on("data", (chunk: Buffer) => this.#deliver(chunk, decoder))
      .on("drain", () => controller.resume())
      .on("end", () => this.#finish())
      .on("error", (error) => this.#fail(error));
  }

  #deliver(chunk: Buffer, source: { pause(): void; resume(): void }): void {
    if (this.#isOver) return;
    try {
      const bytes = this.#head?.filter.push(chunk);
      if (!bytes?.length) return;
      this.#hasWritten = true;
      if (this.#response.write(bytes)) return;
      source.pause();
      this.#response.once("drain", () => source.resume());
    } catch (error) {
      this.#fail(error);
    }
  }

  #finish(): void {
    if (this.#isOver) return;
    try {
      const rest = this.#head?.filter.end();
      this.#hasWritten = true;
      this.#response.end(rest?.length ? rest : undefined);
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(cause: unknown): void {
    if (this.#isOver) return;
    this.#stop();
    const refusal = this.#exchange.fail(cause);
    // Never `end`, or the caller would take a part of the reply for the whole.
    if (this.#response.headersSent) this.#response.destroy();
    else send(this.#response, refusal);
  }

  #stop(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    if (!this.#isReceived) this.#controller?.abort(ABANDONED);
    this.#decoder?.destroy();
    if (!this.#upload) return;
    discardRest(this.#response.req);
    if (!this.#upload.readableEnded) this.#upload.destroy(ABANDONED);
  }
}
