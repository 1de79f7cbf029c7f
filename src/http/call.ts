import type { Context } from "hono";
import type { Checkpoint } from "../access/audience.js";
import type { Credentials } from "../contract/credentials.js";
import { type Incoming, tooLarge } from "../contract/incoming.js";
import { authenticate } from "../issuer/authentication/authenticate.js";
import type { Caller } from "../issuer/authentication/caller.js";
import type { Issuer } from "../issuer/issuer.js";
import { withErrorPrefix } from "../support/errors.js";
import { parseJson } from "../support/json.js";
import { decodeText } from "../support/text.js";
import { BareCall } from "./bare-call.js";

export const BODY_LIMIT = 256 * 1024;
/** Allows several times the values of the largest valid body, and not a list of 130,000 zeros. */
const BYTES_PER_VALUE = 100;

function textIn(body: Uint8Array): string {
  return withErrorPrefix("the body", () => decodeText(body));
}

/** Whatever the content type, since plain `curl -d` calls JSON a form. No body is an empty object. */
export function jsonIn(body: Uint8Array, limit: number = BODY_LIMIT): unknown {
  const text = textIn(body).trim();
  return text === ""
    ? {}
    : withErrorPrefix("the body", () => parseJson(text, Math.floor(limit / BYTES_PER_VALUE)));
}

/** One request to one route, with its URL and its body. */
export class Call extends BareCall<Incoming> {
  readonly context: Context;
  #body: Promise<Uint8Array> | undefined;

  constructor(issuer: Issuer, context: Context, incoming: Incoming, route: string) {
    super(issuer, incoming, route);
    this.context = context;
  }

  /** A route that judges for another service names the `checkpoint`. Taper's own routes have none. */
  async authenticate(
    credentials: Credentials = this.credentials(),
    checkpoint?: Checkpoint,
  ): Promise<Caller> {
    this.caller = await authenticate(this.issuer, credentials, this.origin, checkpoint);
    return this.caller;
  }

  /** Waits for the whole body. */
  received(limit: number = BODY_LIMIT): Promise<Uint8Array> {
    if (Number(this.incoming.header("content-length")) > limit) throw tooLarge(limit);
    this.#body ??= this.incoming.body(limit);
    return this.#body;
  }

  async text(limit?: number): Promise<string> {
    return textIn(await this.received(limit));
  }

  async json(limit?: number): Promise<unknown> {
    return jsonIn(await this.received(limit), limit);
  }

  /** A parameter that is given more than once is a list. */
  query(): Record<string, string | string[]> {
    if (!this.context.req.url.includes("?")) return {};
    const parameters = Object.entries(this.context.req.queries());
    return Object.fromEntries(
      parameters.map(([name, values]) => [name, values.length > 1 ? values : (values[0] ?? "")]),
    );
  }
}
