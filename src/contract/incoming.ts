// What the routes need of a request. A runtime may supply it by a faster way than the Fetch API.

import type { Context } from "hono";
import { clientAddress, type Network, parseAddress } from "../access/address.js";
import { ByteCollector } from "../support/byte-collector.js";
import { invalid, TaperError } from "../support/errors.js";
import type { CredentialHeaders, Origin } from "./credentials.js";
import type { PeerOf } from "./peer.js";

export interface RequestHead {
  /** `name` is in lower case. */
  header(name: string): string | undefined;
  readonly peer: string | undefined;
}

export interface Incoming extends RequestHead {
  /** Stops reading, and throws, beyond `limit` bytes. */
  body(limit: number): Promise<Uint8Array>;
}

export type Transport = (context: Context) => Incoming;
export function tooLarge(limit: number): TaperError {
  return new TaperError("too_large", `the body is larger than the limit of ${limit / 1024} KiB`);
}

export function brokenBody(): TaperError {
  return invalid("the body did not arrive whole");
}

/** Stops reading, and rejects, if `onChunk` throws. */
export async function readChunks(
  stream: ReadableStream<Uint8Array> | null,
  onChunk: (chunk: Uint8Array) => void,
): Promise<void> {
  const reader = stream?.getReader();
  while (reader) {
    const { done, value } = await reader.read().catch(() => Promise.reject(brokenBody()));
    if (done) return;
    onChunk(value);
  }
}

export async function readStream(
  stream: ReadableStream<Uint8Array> | null,
  limit: number,
): Promise<Uint8Array> {
  const body = new ByteCollector();
  await readChunks(stream, (chunk) => {
    if (body.length + chunk.length > limit) throw tooLarge(limit);
    body.push(chunk);
  });
  return body.take();
}

export function fetchTransport(peerOf: PeerOf): Transport {
  return (context) => ({
    header: (name) => context.req.header(name),
    peer: peerOf(context),
    async body(limit) {
      // A middleware of the host app may have read the body, and then Hono has kept it.
      const stream = context.req.raw.bodyUsed ? (await context.req.blob()).stream() : context.req.raw.body;
      return readStream(stream, limit);
    },
  });
}

export function originOf(head: RequestHead, trustedProxies: readonly Network[]): Origin {
  const peer = parseAddress(head.peer);
  if (trustedProxies.length === 0) return { peer, address: peer };
  return { peer, address: clientAddress(peer, head.header("x-forwarded-for"), trustedProxies) };
}

export function credentialHeaders(head: RequestHead): CredentialHeaders {
  return {
    authorization: head.header("authorization"),
    apiKey: head.header("x-api-key"),
    apiToken: head.header("x-api-token"),
  };
}
