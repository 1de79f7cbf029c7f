// An upstream may compress its reply although it was asked not to. That is undone, or the secret could hide in it.

import { FinalFailure } from "./final-failure.js";
import { type HeaderMap, hasUnknownTransferEncoding } from "./request.js";

export type Encoding = "gzip" | "deflate" | "br";

const ENCODINGS = new Map<string, Encoding>([
  ["gzip", "gzip"],
  ["x-gzip", "gzip"],
  ["deflate", "deflate"],
  ["br", "br"],
]);

export function unreadableEncoding(): FinalFailure {
  return new FinalFailure(
    "bad_gateway",
    "the upstream's reply is in an encoding that the gateway cannot read",
  );
}

/** Throws if the body could not be searched for the secret. */
export function encodingOf(headers: HeaderMap): Encoding | undefined {
  if (hasUnknownTransferEncoding(headers)) throw unreadableEncoding();
  const given = headers["content-encoding"];
  if (given === undefined) return undefined;
  const [first, second] = String(given)
    .split(",")
    .map((name) => name.trim().toLowerCase())
    .filter((name) => name !== "" && name !== "identity");
  if (first === undefined) return undefined;
  const encoding = ENCODINGS.get(first);
  if (!encoding || second !== undefined) throw unreadableEncoding();
  return encoding;
}

/** `deflate` should have zlib's header, whose first four bits are 8 (RFC 1950), but some servers leave it out. */
export function formatOf(encoding: Encoding, start: Uint8Array): Encoding | "deflate-raw" {
  return encoding === "deflate" && ((start[0] ?? 0) & 0x0f) !== 8 ? "deflate-raw" : encoding;
}
