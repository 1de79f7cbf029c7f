// The mask finds only a whole secret, so a caller who could ask for a few bytes at a time could read it in pieces.
// An upstream that has a secret therefore serves no byte ranges. Ranges of rows or items, as PostgREST's, pass.

import { FinalFailure } from "./final-failure.js";
import type { HeaderMap } from "./request.js";

const BYTES = /bytes/i;

/** A server may ignore Range and send the whole, so clients are ready for that (RFC 9110, section 14.2). */
export function dropByteRange(requestHeaders: Record<string, string>): void {
  if (requestHeaders.range && BYTES.test(requestHeaders.range)) delete requestHeaders.range;
}

/** A range can also be asked for in ways that only the upstream knows, such as X-Ms-Range or a query. */
export function assertNoByteRange(status: number, replyHeaders: HeaderMap): void {
  if (status !== 206) return;
  // A reply with several ranges has no Content-Range.
  if (BYTES.test(String(replyHeaders["content-range"] ?? "bytes")))
    throw new FinalFailure(
      "bad_gateway",
      "the gateway delivers no byte range, which could hold a part of the secret",
    );
}
