// One request to a server that issues tokens.

import type * as z from "zod";
import { readStream } from "../../contract/incoming.js";
import { withErrorPrefix } from "../../support/errors.js";
import { parseJson } from "../../support/json.js";
import { validate } from "../../support/schema.js";
import { decodeText } from "../../support/text.js";
import { VERSION } from "../../support/version.js";

/** `fetch`, by a runtime's own way out. The signal fires when the reply is no longer needed. */
export type Send = (url: URL, init: RequestInit & { signal: AbortSignal }) => Promise<Response>;

export interface TokenRequest<Schema extends z.ZodType> {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
  readonly reply: Schema;
  /** As much of a refusal's JSON as is safe to log. */
  reasonIn(refusal: Readonly<Record<string, unknown>>): string | undefined;
}

export const TOKEN_TIMEOUT_MS = 10_000;
/** GitHub describes each of up to 500 repositories beside the token, in about 6 KB. */
const MOST_MEBIBYTES = 4;

async function readJson({ body }: Response): Promise<unknown> {
  const bytes = await readStream(body, MOST_MEBIBYTES * 2 ** 20).catch(() => {
    throw new Error(`its reply broke off, or is larger than ${MOST_MEBIBYTES} MiB`);
  });
  return withErrorPrefix("its reply", () => parseJson(decodeText(bytes)));
}

export async function requestToken<Schema extends z.ZodType>(
  send: Send,
  { url, headers, body, reply, reasonIn }: TokenRequest<Schema>,
  signal: AbortSignal,
): Promise<z.output<Schema>> {
  const response = await send(url, {
    method: "POST",
    headers: { accept: "application/json", "user-agent": `taper/${VERSION}`, ...headers },
    body,
    // A redirect would take the credentials along.
    redirect: "manual",
    signal,
  });
  const answered = `${url.host} answered ${response.status}`;
  if (response.status >= 300 && response.status < 400)
    throw new Error(`${answered}, and the gateway follows no redirect`);
  if (!response.ok) {
    const reason = reasonIn(Object(await readJson(response).catch(() => undefined)));
    throw new Error(reason === undefined ? answered : `${answered}: ${reason}`);
  }
  const json = await readJson(response);
  return withErrorPrefix("its reply", () => validate(reply, json));
}
