// Points the URLs in a JSON reply at the gateway, as the reply streams. Clients follow them, with their token, as npm
// does to a tarball. Only a string that starts with the upstream's URL is changed, so prose stays as it is.

import { concatBytes } from "@noble/hashes/utils.js";
import type { BodyFilter } from "../guard/protocols/protocol.js";
import { NO_BYTES } from "../guard/protocols/protocol.js";
import { ByteCollector } from "../support/byte-collector.js";
import { utf8 } from "../support/bytes.js";
import type { ReplyUrls } from "./reply.js";

const [QUOTE, SLASH, BACKSLASH] = [0x22, 0x2f, 0x5c];
/** What may follow the upstream's URL in one that is below it. A brace starts a template, as in GitHub's replies. */
const BOUNDARIES = utf8('"/?#{');
const JSON_TYPE = /^[^;]*[/+-](nd)?json\s*(;|$)/i;
/** These describe bytes that the caller will not get. */
const OF_THE_BYTES = /^(content-length|content-md5|(content-|repr-)?digest|x-checksum-.*)$/;

/** Where `root` ends, if it is at `start` and a boundary follows it. JSON may write a slash as `\/`. */
function endOfRoot(bytes: Uint8Array, start: number, root: Uint8Array): number | "absent" | "undecided" {
  for (let at = start, matched = 0; ; matched++) {
    const isEscaped = bytes[at] === BACKSLASH;
    const byte = bytes[isEscaped ? at + 1 : at];
    if (byte === undefined) return "undecided";
    if (isEscaped && byte !== SLASH) return "absent";
    if (matched === root.length) return BOUNDARIES.includes(byte) ? at : "absent";
    if (byte !== root[matched]) return "absent";
    at += isEscaped ? 2 : 1;
  }
}

/** It holds back at most twice the length of the upstream's URL. */
export function urlFilter({ upstream, base }: Pick<ReplyUrls, "upstream" | "base">): BodyFilter {
  const root = utf8(upstream.href.replace(/\/$/, ""));
  const replacement = utf8(JSON.stringify(base).slice(0, -1));
  let held: Uint8Array = NO_BYTES;
  let byteBefore: number | undefined;
  return {
    push(chunk) {
      const bytes = held.length === 0 ? chunk : concatBytes(held, chunk);
      const rewritten = new ByteCollector();
      let [copied, decided] = [0, bytes.length];
      for (let at = 0; at < decided; at++) {
        if (bytes[at] !== QUOTE || (bytes[at - 1] ?? byteBefore) === BACKSLASH) continue;
        const end = endOfRoot(bytes, at + 1, root);
        if (end === "undecided") decided = at;
        else if (end !== "absent") {
          rewritten.push(bytes.subarray(copied, at));
          rewritten.push(replacement);
          [copied, at] = [end, end - 1];
        }
      }
      rewritten.push(bytes.subarray(copied, decided));
      byteBefore = bytes[decided - 1] ?? byteBefore;
      // A copy, so that an idle stream does not keep its last chunk alive.
      held = new Uint8Array(bytes.subarray(decided));
      return rewritten.take();
    },
    end: () => held,
  };
}

/** The filter for a reply that is JSON. It takes out of `headers` what the filter would make untrue. */
export function rewritingUrls(headers: Record<string, string>, urls: ReplyUrls): BodyFilter | undefined {
  if (!JSON_TYPE.test(headers["content-type"] ?? "")) return undefined;
  for (const name in headers) if (OF_THE_BYTES.test(name)) delete headers[name];
  return urlFilter(urls);
}
