// Checks JSON as its bytes arrive, and tells where the values lie that a visitor asks about. It builds no value, so its
// memory does not grow with the input, and whoever changes one value can leave the bytes of all the others.

import { concatBytes } from "@noble/hashes/utils.js";
import { invalid, type TaperError } from "./errors.js";
import { endOfPlainText, IN_STRING, TOKEN_START, type TokenState } from "./json-tokens.js";

/** In bytes, for the name of a field or the text of a value that a visitor is told. */
export const LONGEST_TEXT = 16 * 1024;
/** Each level takes memory for as long as the scan lasts. Jackson has the same limit. */
const MOST_DEPTH = 1000;

export interface JsonValue {
  readonly kind: "object" | "array" | "string" | "other";
  /** The position of its first byte. */
  readonly start: number;
  /** The name of its field, with escapes decoded. Undefined for an item of an array, and for the outermost value. */
  readonly name: string | undefined;
}

/** Follows one value. */
export interface JsonVisitor {
  /** Called as each field or item starts. Gives the visitor for that one, if it is of interest. */
  child?(value: JsonValue): JsonVisitor | undefined;
  /** `end` is the position after its last byte. `json` is missing for an object, an array and beyond `LONGEST_TEXT`. */
  end?(end: number, json?: string): void;
}

type Expected = "value" | "valueOrClose" | "name" | "nameOrClose" | "colon" | "commaOrClose" | "nothing";

const [QUOTE, COMMA, COLON] = [0x22, 0x2c, 0x3a];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const NOTHING = new Uint8Array();
const UTF8 = new TextDecoder();

export function isJsonSpace(byte: number): boolean {
  return byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09;
}

export function opensContainer(byte: number): boolean {
  return byte === OPEN_OBJECT || byte === OPEN_ARRAY;
}

/** The string that a visitor's `json` stands for, if it is one. */
export function stringOf(json: string | undefined): string | undefined {
  if (!json?.startsWith('"')) return undefined;
  return json.includes("\\") ? JSON.parse(json) : json.slice(1, -1);
}

/** It never quotes the input, which may hold a secret. */
function notJson(position: number): TaperError {
  return invalid(`not valid JSON at position ${position}`);
}

/** It takes what JSON.parse takes: a field may be repeated, and bytes that are not UTF-8 may stand in a string. */
export class JsonScanner {
  /** For each open object or array, the byte that closes it. */
  readonly #closers: number[] = [];
  /** The root, and then the visitor of each open object or array. */
  readonly #visitors: (JsonVisitor | undefined)[];
  #expected: Expected = "value";
  #name: string | undefined;
  /** Set inside a name, a string, a number or a literal. */
  #token: TokenState | undefined;
  #tokenVisitor: JsonVisitor | undefined;
  /** The token's bytes in earlier chunks. Undefined if nobody wants them, or they are too many. */
  #text: Uint8Array | undefined;
  #position = 0;

  /** `root.child` is called for the outermost value. */
  constructor(root: JsonVisitor) {
    this.#visitors = [root];
  }

  /** `position` is that of the chunk's first byte. Give it where the JSON lies in pieces among other bytes. */
  push(chunk: Uint8Array, position: number = this.#position): void {
    let at = 0;
    while (at < chunk.length) {
      if (this.#token) at = this.#readToken(this.#token, chunk, at, position);
      else if (isJsonSpace(chunk[at] as number) || this.#readSign(chunk[at] as number, position + at)) at++;
    }
    this.#position = position + chunk.length;
  }

  /** Throws unless one whole value has come. */
  end(): void {
    if (this.#token) this.#endToken(this.#token, this.#position);
    if (this.#expected !== "nothing") throw notJson(this.#position);
  }

  /** False if the byte starts a token, and so has yet to be read. */
  #readSign(byte: number, position: number): boolean {
    const expected = this.#expected;
    const mayClose = expected === "commaOrClose" || expected === "valueOrClose" || expected === "nameOrClose";
    if (mayClose && byte === this.#closers.at(-1)) {
      this.#closers.pop();
      this.#endValue(this.#visitors.pop(), position + 1);
    } else if (expected === "commaOrClose" && byte === COMMA)
      this.#expected = this.#closers.at(-1) === CLOSE_OBJECT ? "name" : "value";
    else if (expected === "colon" && byte === COLON) this.#expected = "value";
    else if (expected === "value" || expected === "valueOrClose") this.#startValue(byte, position);
    else if ((expected === "name" || expected === "nameOrClose") && byte === QUOTE) {
      this.#expected = "colon";
      this.#startToken(this.#visitors.at(-1)?.child !== undefined);
    } else throw notJson(position);
    return this.#token === undefined;
  }

  #startValue(byte: number, start: number): void {
    if (!opensContainer(byte) && !TOKEN_START.next[byte]) throw notJson(start);
    const kind =
      byte === OPEN_OBJECT ? "object" : byte === OPEN_ARRAY ? "array" : byte === QUOTE ? "string" : "other";
    const visitor = this.#visitors.at(-1)?.child?.({ kind, start, name: this.#name });
    this.#name = undefined;
    if (!opensContainer(byte)) {
      this.#tokenVisitor = visitor;
      this.#startToken(visitor?.end !== undefined);
      return;
    }
    if (this.#closers.length === MOST_DEPTH) throw invalid(`nested more than ${MOST_DEPTH} levels deep`);
    this.#closers.push(kind === "object" ? CLOSE_OBJECT : CLOSE_ARRAY);
    this.#visitors.push(visitor);
    this.#expected = kind === "object" ? "nameOrClose" : "valueOrClose";
  }

  #endValue(visitor: JsonVisitor | undefined, end: number, json?: string): void {
    this.#expected = this.#closers.length === 0 ? "nothing" : "commaOrClose";
    visitor?.end?.(end, json);
  }

  #startToken(isWanted: boolean): void {
    this.#token = TOKEN_START;
    this.#text = isWanted ? NOTHING : undefined;
  }

  /** Gives the index after the token, or the chunk's length if it may go on. */
  #readToken(token: TokenState, chunk: Uint8Array, from: number, position: number): number {
    let [state, at] = [token, from];
    for (; at < chunk.length; at++) {
      if (state === IN_STRING) at = endOfPlainText(chunk, at);
      if (at === chunk.length) break;
      const next = state.next[chunk[at] as number];
      if (next === undefined) break;
      state = next;
    }
    const isLast = at < chunk.length;
    const earlier = this.#text;
    if (!earlier || earlier.length + at - from > LONGEST_TEXT) this.#text = undefined;
    else if (isLast && earlier.length === 0) this.#text = chunk.subarray(from, at);
    else this.#text = concatBytes(earlier, chunk.subarray(from, at));
    if (isLast) this.#endToken(state, position + at);
    else this.#token = state;
    return at;
  }

  #endToken({ isWhole }: TokenState, end: number): void {
    if (!isWhole) throw notJson(end);
    const json = this.#text && UTF8.decode(this.#text);
    this.#token = this.#text = undefined;
    if (this.#expected !== "colon") this.#endValue(this.#tokenVisitor, end, json);
    else if (json !== undefined) this.#name = stringOf(json);
    else if (this.#visitors.at(-1)?.child)
      throw invalid(`the name of a field is too long: it has over ${LONGEST_TEXT} bytes`);
  }
}
