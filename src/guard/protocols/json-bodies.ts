// Finds the JSON in a reply as it streams: the whole body, or the data of each server-sent event.

import { messageOf } from "../../support/errors.js";
import { isJsonSpace, JsonScanner, type JsonVisitor, opensContainer } from "../../support/json-scanner.js";
import { type BodyFilter, NO_BYTES } from "./protocol.js";
import type { Splicer } from "./splicer.js";

const [LF, CR] = [0x0a, 0x0d];
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
const DATA_FIELD = "data:";
const NEWLINE = Uint8Array.of(LF);

interface Reader {
  push(bytes: Uint8Array, position: number): void;
  end(): void;
}

/** Plain text is let be, such as an error page, or the empty event with which a stream starts. */
function textReader(root: JsonVisitor): Reader {
  let scanner: JsonScanner | undefined;
  let isPlain = false;
  return {
    push(bytes, position) {
      if (scanner) return scanner.push(bytes, position);
      const at = isPlain ? -1 : bytes.findIndex((one) => !isJsonSpace(one) && !BYTE_ORDER_MARK.includes(one));
      const first = bytes[at];
      if (first === undefined) return;
      // What starts with neither a bracket nor plain ASCII could be JSON in UTF-16, and the scanner refuses it.
      isPlain = !opensContainer(first) && first > 0x20 && first < 0x7f;
      if (isPlain) return;
      scanner = new JsonScanner(root);
      scanner.push(bytes.subarray(at), position + at);
    },
    end: () => scanner?.end(),
  };
}

/** https://html.spec.whatwg.org/multipage/server-sent-events.html#event-stream-interpretation */
function eventReader(root: JsonVisitor): Reader {
  let data = textReader(root);
  /** How much of `DATA_FIELD` this line has started with, or -1 if it is another line. */
  let matched = 0;
  let followsCr = false;

  function endLine(position: number): void {
    if (matched === DATA_FIELD.length) data.push(NEWLINE, position);
    else if (matched === 0) {
      data.end();
      data = textReader(root);
    }
    matched = 0;
  }

  return {
    push(bytes, position) {
      for (let at = 0; at < bytes.length; at++) {
        const byte = bytes[at];
        if (byte === CR || byte === LF) {
          if (byte === CR || !followsCr) endLine(position + at);
        } else if (matched === DATA_FIELD.length) {
          const start = at;
          while (at + 1 < bytes.length && bytes[at + 1] !== LF && bytes[at + 1] !== CR) at++;
          data.push(bytes.subarray(start, at + 1), position + start);
        } else if (position + at >= BYTE_ORDER_MARK.length || byte !== BYTE_ORDER_MARK[position + at])
          matched = byte === DATA_FIELD.charCodeAt(matched) ? matched + 1 : -1;
        followsCr = byte === CR;
      }
    },
    // A client drops an event that never ended, and what is still held of it is not sent.
    end() {},
  };
}

/** A fault in the JSON is the server's, and must not pass for a refusal of the caller's request. */
function blamingServer(read: () => void): void {
  try {
    read();
  } catch (error) {
    throw new Error(`the server's reply cannot be filtered: ${messageOf(error)}`);
  }
}

/** `root` sees each JSON text, and changes it through `splicer`. Undefined for a type in which no client looks for JSON. */
export function jsonFilter(contentType: string, root: JsonVisitor, splicer: Splicer): BodyFilter | undefined {
  const isEvents = /text\/event-stream/i.test(contentType);
  if (!isEvents && !/json/i.test(contentType)) return undefined;
  const reader = isEvents ? eventReader(root) : textReader(root);
  return {
    push(chunk) {
      blamingServer(() => reader.push(chunk, splicer.position));
      return splicer.pass(chunk);
    },
    end() {
      blamingServer(reader.end);
      return NO_BYTES;
    },
  };
}
