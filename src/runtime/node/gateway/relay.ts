// Relays an exchange between node:http and undici's dispatcher, each side at the pace of the other.

import type { ServerResponse } from "node:http";
import type { Transform } from "node:stream";
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from "node:zlib";
import type { Dispatcher } from "undici";
import { formatOf } from "../../../gateway/compression.js";
import type { Exchange, ReplyHead } from "../../../gateway/exchange.js";
import type { HeaderMap } from "../../../gateway/request.js";
import { TaperError } from "../../../support/errors.js";
import { endOfTick, sharingTurns } from "../../../support/scheduler.js";
import { cutOff, discardRest, hasBody, send, withLengthLast } from "./responding.js";
import { FILTERED_BYTES_PER_STEP, filterInSlices, SLICE_BYTES } from "./sliced-filter.js";
import { STEPS_PER_CHUNK, uploadThrough, watchUpload } from "./upload.js";
import { onWire, type Wire } from "./wire.js";

const SILENCE = new Set(["UND_ERR_HEADERS_TIMEOUT", "UND_ERR_BODY_TIMEOUT"]);
const DECODERS = {
  gzip: createGunzip,
  deflate: createInflate,
  "deflate-raw": createInflateRaw,
  br: createBrotliDecompress,
};
const ABANDONED = new Error("the exchange is over");

const ignore = (): void => {};

export class Relay implements Dispatcher.DispatchHandler {
  readonly #exchange: Exchange;
  readonly #response: ServerResponse;
  readonly #spend = sharingTurns();
  #controller: Dispatcher.DispatchController | undefined;
  #upload: Transform | undefined;
  #head: ReplyHead | undefined;
  #decoder: Transform | undefined;
  #wire: Wire | undefined;
  /** Runs while it is the caller's turn, to send more of its body or to read more of the reply. */
  #idleTimer: NodeJS.Timeout | undefined;
  /** Set while a large chunk is being filtered. Whatever comes after that chunk waits for it. */
  #filtering: Promise<void> | undefined;
  #endsAtClose = false;
  /** Not a number if the reply has no length. */
  #bytesToCome = Number.NaN;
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
      this.#idleTimer = watchUpload(request, upstream.timeoutMs, () =>
        this.#fail(this.#exchange.idleCaller("sent")),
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
    else
      onWire((wire) => {
        this.#wire = wire;
      });
  }

  // undici passes whatever `onResponseStart` and `onResponseData` throw to `onResponseError`.

  onResponseStart(_: unknown, status: number, headers: HeaderMap): void {
    if (status < 200) return;
    this.#head = this.#exchange.reply(status, headers);
    this.#stopWaiting();
    this.#response.writeHead(status, withLengthLast(this.#head.headers));
    this.#bytesToCome = Number(headers["content-length"]);
    this.#endsAtClose = !headers["content-length"] && !headers["transfer-encoding"];
    // These have no body, whatever their length says. undici would report that as an error.
    if (status === 204 || status === 304) this.#finish();
    // Node keeps the head until the first chunk, which an event stream may not send for a long time.
    else if (this.#head.headers["content-length"] === undefined)
      endOfTick().then(() => this.#hasWritten || this.#isOver || this.#flush());
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const encoding = this.#head?.encoding;
    if (!encoding) this.#deliver(chunk, controller);
    else {
      this.#decoder ??= this.#decoding(DECODERS[formatOf(encoding, chunk)](), controller);
      if (!this.#decoder.write(chunk)) controller.pause();
    }
    // Paused after the last byte, undici would take it for a failure if the upstream then closed an idle connection.
    this.#bytesToCome -= chunk.length;
    if (this.#bytesToCome === 0) controller.resume();
  }

  onResponseEnd(): void {
    this.#isReceived = true;
    if (this.#endsAtClose && this.#wire?.wasReset) this.#failOnceSent(new Error("it reset the connection"));
    else if (this.#decoder) this.#decoder.end();
    else this.#finish();
  }

  onResponseError(_: unknown, cause: Error & { code?: string }): void {
    if (this.#response.writableEnded) return;
    if (cause.code === "UND_ERR_CONNECT_TIMEOUT") {
      const message = `the upstream ${this.#exchange.upstream.name} did not accept a connection in time`;
      this.#fail(new TaperError("gateway_timeout", message, { cause }));
    } else this.#fail(SILENCE.has(cause.code ?? "") ? this.#exchange.silence() : cause);
  }

  #decoding(decoder: Transform, controller: Dispatcher.DispatchController): Transform {
    return decoder
      .on("data", (chunk: Buffer) => this.#deliver(chunk, decoder))
      .on("drain", () => controller.resume())
      .on("end", () => this.#finish())
      .on("error", (error) => this.#fail(error));
  }

  #deliver(chunk: Buffer, source: Pick<Dispatcher.DispatchController, "pause" | "resume">): void {
    if (this.#isOver || !this.#head) return;
    const { filter } = this.#head;
    let waiting: Promise<void> | undefined;
    if (this.#filtering) this.#filtering.then(() => this.#deliver(chunk, source));
    else if (chunk.length > SLICE_BYTES) {
      waiting = this.#filtering = filterInSlices(filter, chunk, this.#spend)
        .then((bytes) => {
          this.#filtering = undefined;
          return this.#write(bytes, 0);
        })
        .catch((error: unknown) => this.#fail(error));
    } else {
      try {
        waiting = this.#write(filter.push(chunk), chunk.length / FILTERED_BYTES_PER_STEP);
      } catch (error) {
        this.#fail(error);
      }
    }
    if (!waiting) return;
    source.pause();
    waiting.then(() => this.#isOver || source.resume());
  }

  /** Gives what to wait for, unless the caller can take more and this reply has some of its turn left. */
  #write(bytes: Uint8Array, unpaidSteps: number): Promise<void> | undefined {
    if (this.#isOver) return undefined;
    const steps = STEPS_PER_CHUNK + unpaidSteps;
    if (bytes.length > 0) this.#hasWritten = true;
    if (bytes.length === 0 || this.#response.write(bytes)) return this.#spend(steps);
    this.#waitForReader();
    return new Promise((resolve) => this.#response.once("drain", resolve)).then(() => {
      this.#stopWaiting();
      return this.#spend(steps);
    });
  }

  /** Unlike `flushHeaders`, this sends the head's bytes as they are. */
  #flush(then?: () => void): void {
    this.#response.write("", "latin1", then);
  }

  #waitForReader(): void {
    const exchange = this.#exchange;
    this.#idleTimer ??= setTimeout(
      () => this.#fail(exchange.idleCaller("read")),
      exchange.upstream.timeoutMs,
    );
  }

  #stopWaiting(): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
  }

  /** The status may be all that the caller needs, as with a 413. */
  #failOnceSent(cause: Error): void {
    if (this.#isOver || this.#response.writableEnded) return;
    if (this.#filtering) return void this.#filtering.then(() => this.#failOnceSent(cause));
    this.#waitForReader();
    this.#flush(() => this.#fail(cause));
  }

  #finish(): void {
    if (this.#isOver || this.#response.writableEnded) return;
    if (this.#filtering) return void this.#filtering.then(() => this.#finish());
    try {
      const rest = this.#head?.filter.end();
      this.#hasWritten = true;
      this.#response.end(rest?.length ? rest : undefined);
      if (this.#response.writableLength > 0) this.#waitForReader();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(cause: unknown): void {
    if (this.#isOver) return;
    this.#stop();
    const refusal = this.#exchange.fail(cause);
    if (this.#response.headersSent) cutOff(this.#response);
    else send(this.#response, refusal);
  }

  #stop(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#stopWaiting();
    if (!this.#isReceived) this.#controller?.abort(ABANDONED);
    this.#decoder?.destroy();
    if (!this.#upload) return;
    discardRest(this.#response.req);
    if (!this.#upload.readableEnded) this.#upload.destroy(ABANDONED);
  }
}
