// An allowed request, from its admission to the end of its reply. A runtime's relay moves the bytes, and asks this
// what to send, what to deliver and when to stop.

import { concatBytes } from "@noble/hashes/utils.js";
import type { Reply } from "../contract/reply.js";
import { requestEvents } from "../contract/request-log.js";
import { type BodyFilter, NO_BYTES } from "../guard/protocols/protocol.js";
import type { RemoteAnswer } from "../guard/remote/checker.js";
import { explain, invalid, TaperError } from "../support/errors.js";
import { type Credential, withFixedQuery } from "./additions.js";
import type { Admission } from "./admission.js";
import { rewritingUrls } from "./body-urls.js";
import { type Encoding, encodingOf } from "./compression.js";
import { FinalFailure } from "./final-failure.js";
import { checkFinalSlash } from "./final-slash.js";
import type { Occupancy } from "./occupancy.js";
import { assertNoByteRange, dropByteRange } from "./ranges.js";
import { type ReplyUrls, returnedHeaders } from "./reply.js";
import type { HeaderMap } from "./request.js";
import type { GatewaySettings, UpstreamRoute } from "./route.js";
import type { Upstream } from "./upstreams.js";
import type { Watch } from "./watch.js";

export interface AdmittedRequest extends Admission {
  readonly route: UpstreamRoute;
  readonly headers: Record<string, string>;
  /** Undefined if the upstream has no secret. */
  readonly credential: Credential | undefined;
  readonly urls: ReplyUrls;
  readonly answer: RemoteAnswer;
  readonly startedAtMs: number;
  readonly watch: Watch;
  readonly occupancy: Occupancy;
  /** Reports the error, and gives the reply for it. */
  refuse(error: TaperError): Reply;
}

export interface ReplyHead {
  readonly headers: Record<string, string>;
  /** The body must be decompressed before it goes through `filter`. */
  readonly encoding: Encoding | undefined;
  readonly filter: BodyFilter;
}

const UNCHANGED: BodyFilter = { push: (chunk) => chunk, end: () => NO_BYTES };

function chained(first: BodyFilter, second: BodyFilter): BodyFilter {
  return {
    push: (chunk) => second.push(first.push(chunk)),
    end: () => concatBytes(second.push(first.end()), second.end()),
  };
}

export class Exchange {
  readonly upstream: Upstream;
  /** The path and query to ask the upstream for. They may hold its secret. */
  readonly path: string;
  /** The headers to send to the upstream. They hold its secret. */
  readonly headers: Record<string, string>;
  /** Undefined if the body has yet to be read. */
  readonly body: Uint8Array | undefined;
  /** Set if a body that has yet to be read must go through this. If it throws, the exchange has failed. */
  readonly screen: BodyFilter | undefined;
  readonly #admitted: AdmittedRequest;
  readonly #settings: GatewaySettings;
  #isLogged = false;

  constructor(admitted: AdmittedRequest, settings: GatewaySettings) {
    this.upstream = admitted.route.upstream;
    const { credential } = admitted;
    this.path = withFixedQuery(admitted.urls.asked, (credential ?? this.upstream.additions).query);
    this.headers = Object.assign(admitted.headers, admitted.rewrite?.requestHeaders);
    // The gateway has checked it, and the server would refuse an origin that is not its own.
    if (admitted.route.mcp) delete this.headers.origin;
    if (admitted.route.hidden.mask || this.upstream.rewriteUrls) dropByteRange(this.headers);
    Object.assign(this.headers, credential?.headers);
    this.body = admitted.body;
    this.screen = admitted.screen;
    this.#admitted = admitted;
    this.#settings = settings;
  }

  /** Calls `cut` if the request's token stops allowing it before `end`, or if it must give way to another. */
  watch(cut: (error: TaperError) => void): void {
    this.#admitted.watch.onCut(cut);
  }

  /** Takes the head of the upstream's reply. It throws for one that must not be delivered. */
  reply(status: number, given: HeaderMap): ReplyHead {
    const { route, urls, rewrite, credential } = this.#admitted;
    const { mask } = route.hidden;
    if (status === 401 && credential) route.keeper?.rejected(credential);
    if (route.mcp && status >= 300 && typeof given.location === "string")
      checkFinalSlash(this.upstream, this.path, given.location, (error) =>
        this.#settings.observer.fault(error),
      );
    const encoding = encodingOf(given);
    const headers = returnedHeaders(given, urls, mask);
    const { rewriteUrls } = this.upstream;
    if (mask) assertNoByteRange(status, given);
    if ((mask || rewriteUrls) && headers["accept-ranges"] === "bytes") delete headers["accept-ranges"];
    if (given["content-encoding"] !== undefined) delete headers["content-encoding"];
    if (encoding || status === 204) delete headers["content-length"];
    let filter = mask?.filter() ?? UNCHANGED;
    const change = rewrite?.reply((name) => headers[name]);
    if (change) {
      for (const [name, value] of Object.entries(change.headers)) {
        if (value === undefined) delete headers[name];
        else headers[name] = value;
      }
      // Before the mask, since a protocol may decode an escaped secret.
      if (change.filter) filter = chained(change.filter, filter);
    }
    // After the mask, since a secret may itself be a URL below the upstream's.
    const urlFilter = rewriteUrls && rewritingUrls(headers, urls);
    if (urlFilter) filter = chained(filter, urlFilter);
    this.#log(status);
    return { headers, encoding, filter };
  }

  /** The error for an upstream that has sent nothing for its whole timeout. */
  silence(): TaperError {
    const { name, timeoutMs } = this.upstream;
    return new FinalFailure("gateway_timeout", `the upstream ${name} was silent for ${timeoutMs / 1000} s`);
  }

  /** The error for a caller who has kept the exchange waiting for as long. */
  idleCaller(verb: "read" | "sent"): TaperError {
    return invalid(`the caller ${verb} nothing for ${this.upstream.timeoutMs / 1000} s`);
  }

  /** Ends the exchange. Gives the reply to send, if the upstream's has not begun; otherwise that must be cut off. */
  fail(cause: unknown): Reply {
    const message = `the upstream ${this.upstream.name} gave no valid reply; the gateway's log has the cause`;
    const error =
      cause instanceof TaperError
        ? cause
        : new TaperError("bad_gateway", message, { cause: this.#loggable(cause) });
    this.end(error.status);
    const refusal = this.#admitted.refuse(error);
    // The SDKs of OpenAI and Anthropic retry any other 5xx.
    if (error instanceof FinalFailure) refusal.headers["x-should-retry"] = "false";
    return refusal;
  }

  /** A request whose caller left before the reply is logged with no status. */
  end(status?: number): void {
    this.#admitted.watch.stop();
    this.#admitted.occupancy.end();
    this.#log(status);
  }

  /** An error from `fetch` may quote the URL, and one from a parser may quote the reply. */
  #loggable(cause: unknown): unknown {
    const { mask } = this.#admitted.route.hidden;
    return mask?.isIn(explain(cause)) ? mask.text(explain(cause)) : cause;
  }

  #log(status: number | undefined): void {
    if (this.#isLogged) return;
    this.#isLogged = true;
    const { route, answer, requests, startedAtMs } = this.#admitted;
    const { observer, clock } = this.#settings;
    if (status !== undefined) observer.request?.(route.prefix, status, clock.elapsed() - startedAtMs);
    for (const event of requestEvents(answer.principal, requests, status)) observer.audit(event);
  }
}
