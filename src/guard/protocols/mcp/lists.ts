// Takes out of a server's lists whatever the caller may not use, in a JSON reply or an event stream.

import { createParser } from "eventsource-parser";
import { utf8 } from "../../../support/bytes.js";
import { isObject } from "../../../support/is-object.js";
import { type BodyFilter, NO_BYTES } from "../protocol.js";
import type { Fields } from "./message.js";

/** The limit for one message, which is held in memory until it is whole. */
const MOST_CHARACTERS = 16 * 1024 * 1024;

/** For each field of a result that holds a list, whether the caller may use an item. */
export type ListTests = Readonly<Record<string, (item: Fields) => boolean>>;

function tooLong(): Error {
  return new Error(`a message from the MCP server has more than ${MOST_CHARACTERS} characters`);
}

/** Lists are known by their shape, since a resumed stream repeats the answers to earlier requests. */
function filterMessage(json: string, tests: ListTests): string {
  // What is not JSON passes, such as the empty event with which a stream starts.
  if (!/^\s*[{[]/.test(json)) return json;
  const parsed = parseQuietly(json);
  let changed = false;
  for (const message of [parsed].flat()) {
    const result = isObject(message) && message.result;
    if (!isObject(result)) continue;
    for (const [name, mayUse] of Object.entries(tests)) {
      const items = result[name];
      if (!Array.isArray(items)) continue;
      // No cache may hand one caller's list to another.
      Object.assign(result, {
        [name]: items.filter((item) => isObject(item) && mayUse(item)),
        cacheScope: "private",
      });
      changed = true;
    }
  }
  // Anything else keeps its text, and so its large numbers keep their digits.
  return changed ? JSON.stringify(parsed) : json;
}

/** The parser's own error would quote the reply into a log. */
function parseQuietly(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw new Error("a message from the MCP server is not valid JSON");
  }
}

function jsonFilter(tests: ListTests): BodyFilter {
  const decoder = new TextDecoder();
  let json = "";
  return {
    push(chunk) {
      json += decoder.decode(chunk, { stream: true });
      if (json.length > MOST_CHARACTERS) throw tooLong();
      return NO_BYTES;
    },
    end: () => utf8(filterMessage(json + decoder.decode(), tests)),
  };
}

function eventFilter(tests: ListTests): BodyFilter {
  const decoder = new TextDecoder();
  let ready = "";
  const parser = createParser({
    maxBufferSize: MOST_CHARACTERS,
    onEvent({ event, id, data }) {
      if (event !== undefined) ready += `event: ${event}\n`;
      if (id !== undefined) ready += `id: ${id}\n`;
      ready += `data: ${filterMessage(data, tests).replaceAll("\n", "\ndata: ")}\n\n`;
    },
    onRetry(milliseconds) {
      ready += `retry: ${milliseconds}\n`;
    },
    // Servers send these to keep a connection open.
    onComment(comment) {
      ready += `: ${comment}\n\n`;
    },
    onError({ type }) {
      if (type === "max-buffer-size-exceeded") throw tooLong();
    },
  });
  function feed(text: string): Uint8Array {
    parser.feed(text);
    const whole = ready;
    ready = "";
    return utf8(whole);
  }
  return {
    push: (chunk) => feed(decoder.decode(chunk, { stream: true })),
    // An event that never ended is dropped, as a client would drop it.
    end: () => NO_BYTES,
  };
}

/** Undefined for a type in which no client would look for a message. */
export function listFilter(contentType: string, tests: ListTests): BodyFilter | undefined {
  if (/text\/event-stream/i.test(contentType)) return eventFilter(tests);
  return /json/i.test(contentType) ? jsonFilter(tests) : undefined;
}
