// Rack and PHP also take `_method` from a part of a multipart POST. Such a body may be a large upload, so it streams,
// and only the head of each part is held back until it has been read. Parsers differ on where a part starts and on what
// it is called, so this takes the widest reading, which a library's parser would not.

import { overrides } from "../guard/protocols/headers.js";
import { type BodyFilter, NO_BYTES } from "../guard/protocols/protocol.js";
import { ByteCollector } from "../support/byte-collector.js";
import { invalid } from "../support/errors.js";
import { unescaped } from "./escapes.js";
import { OVERRIDING_NAME, SINGLE_BYTES } from "./fields.js";
import type { FixedFields } from "./fixed-fields.js";

const LONGEST_HEAD = 16_384;
const BLANK_LINE = "\r\n\r\n";

/** Rack names a part by its Content-ID if it has no other name. */
const OVERRIDING_PART = new RegExp(
  String.raw`(?:(?<!file)name\s*=|content-id\s*:)[\s="']*(?![\s="'])${OVERRIDING_NAME}(?![\w.-])`,
  "i",
);
/** Looks ahead, so that a name is also found inside another. An unquoted one ends at white space or at the line's end. */
const PART_NAME = /(?:(?<!file)name\s*=|content-id\s*:)(?=[\s="']*(([^\s"';,=:]*)[^\r\n"';,=:]*))/gi;
/** RFC 2231 and RFC 2047, which only some parsers decode. */
const ENCODED_NAME = /(?<!file)name\s*(?:\*[*\d]*\s*=|=[\s"]*=\?)/i;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what it looks for
const CONTROL = /[\0-\x08\x0b\x0c\x0e-\x1f]/;
/** PHP joins a line that has no colon to the one before. */
const BEFORE_CONTINUATION = /\r?\n(?![^:\n]*:)/g;
/** Rules judge these as they do a POST. PHP reads uploads only from a POST, so its clients send `_method=PUT`. */
const SAME_VERB = /^(?:POST|PUT|PATCH)\r\n--/i;
const LONGEST_SAME_VERB = "PATCH\r\n--".length;

/** Parsers end a boundary at different signs. This gives the shortest reading, with which every other starts. */
function delimiterOf(contentType: string): string {
  const at = contentType.search(/boundary/i);
  const isParameter = /^[^"]*(?:"[^"\\]*"[^"]*)*;[ \t]*$/.test(contentType.slice(0, at));
  // PHP looks first for the word in lower case, and anywhere.
  const isSole =
    contentType.indexOf("boundary") <= at && !/boundary[*\d\s]*=|=\?/i.test(contentType.slice(at + 1));
  const boundary = /^boundary="?([\w'+./:=?-]{1,70})/i.exec(contentType.slice(at))?.[1];
  if (boundary && isParameter && isSole) return `--${boundary}`;
  // With no boundary, Rack reads the body as a plain form.
  throw invalid("a multipart body needs one plain boundary= in its Content-Type");
}

function namesIn(head: string): string[] {
  return [...head.matchAll(PART_NAME)].flatMap(([, ...names]) => names);
}

/** `rest` is what follows the head's blank line. */
function assertPlainPart(head: string, rest: string, fixed: FixedFields | undefined): void {
  const readings = [head, head.replace(BEFORE_CONTINUATION, "")].map((one) => one.replaceAll("\\", ""));
  if (CONTROL.test(head) || readings.some((one) => ENCODED_NAME.test(one)))
    throw invalid("the head of a multipart body's part must have no control character and no encoded name");
  fixed?.assertNoneIn(readings.flatMap(namesIn).join("&"));
  const name = readings.map((one) => OVERRIDING_PART.exec(unescaped(one))?.[1]).find(Boolean);
  // At a bare line feed, a parser could end the head early and find another value.
  if (name !== undefined && (!SAME_VERB.test(rest) || /(?<!\r)\n/.test(head)))
    throw overrides(`the field ${name}`);
}

/** It changes no byte, and throws before the upstream has been given the head of a part that is refused. */
export class MultipartScreen implements BodyFilter {
  readonly #delimiter: string;
  readonly #fixed: FixedFields | undefined;
  readonly #held = new ByteCollector();
  /** A head that comes a byte at a time is not read again for each. */
  #readAgainAt = 0;

  constructor(contentType: string, fixed?: FixedFields) {
    this.#fixed = fixed;
    this.#delimiter = delimiterOf(contentType);
  }

  push(chunk: Uint8Array): Uint8Array {
    this.#held.push(chunk);
    return this.#held.length < this.#readAgainAt ? NO_BYTES : this.#release(false);
  }

  end(): Uint8Array {
    return this.#release(true);
  }

  #release(isLast: boolean): Uint8Array {
    const bytes = this.#held.take();
    const passed = this.#screen(SINGLE_BYTES.decode(bytes), isLast);
    if (isLast) return bytes;
    this.#held.push(bytes.subarray(passed));
    this.#readAgainAt = 2 * this.#held.length;
    return bytes.subarray(0, passed);
  }

  /** Gives the length of what may go on. */
  #screen(text: string, isLast: boolean): number {
    const delimiter = this.#delimiter;
    for (let from = 0; ; ) {
      const start = text.indexOf(delimiter, from);
      if (start < 0) return Math.max(from, text.length - delimiter.length + 1);
      // Rack looks for the blank line only after the delimiter's own line, so it reads on past an empty head.
      const lineEnd = text.indexOf("\n", start);
      const blank = lineEnd < 0 ? -1 : text.indexOf(BLANK_LINE, lineEnd);
      const head = text.slice(start + delimiter.length, blank < 0 ? undefined : blank);
      if (head.length > LONGEST_HEAD || head.includes(delimiter))
        throw invalid(
          "each part of a multipart body needs a head of at most 16 KiB, and then a blank line in CRLF",
        );
      from = blank < 0 ? text.length : blank + BLANK_LINE.length;
      if (!isLast && from + LONGEST_SAME_VERB > text.length) return start;
      assertPlainPart(head, text.slice(from, from + LONGEST_SAME_VERB), this.#fixed);
    }
  }
}
