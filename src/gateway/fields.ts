// The fields of a query or a form. None may carry the token to the upstream, or make it run another method.

import { tooLarge } from "../contract/incoming.js";
import { METHOD_OVERRIDE, overrides } from "../guard/protocols/headers.js";
import { ByteCollector } from "../support/byte-collector.js";
import { fromLatin1, utf8 } from "../support/bytes.js";
import { MEBIBYTE } from "../support/cache.js";
import { invalid, TaperError } from "../support/errors.js";
import { sharingTurns } from "../support/scheduler.js";
import { unescaped, unescapedBytes } from "./escapes.js";
import type { FixedFields } from "./fixed-fields.js";

/**
 * PHP skips spaces before a name, reads a dot as _ and stops at a NUL. Rack and qs read `[_method]` as `_method`.
 * Google's APIs take `$httpMethod`, and Salesforce's `_HttpMethod`.
 */
export const OVERRIDING_NAME = String.raw`[\s+[\]]*?([_.]method|[$_]httpMethod|${METHOD_OVERRIDE.replaceAll("-", "[-_. +]")})`;
const OVERRIDING_FIELD = new RegExp(String.raw`(?:^|[&;])${OVERRIDING_NAME}[\s+]*(?:$|[&;=[\]\0])`, "i");

const LARGEST_FORM = MEBIBYTE;
const SLICE_BYTES = 16_384;
const BYTES_PER_STEP = 8;
/** It gives one character for each byte. */
export const SINGLE_BYTES = new TextDecoder("latin1");
const [AMPERSAND, EQUALS] = [0x26, 0x3d];

export function assertNoOverride(plain: string): void {
  const name = OVERRIDING_FIELD.exec(plain)?.[1];
  if (name !== undefined) throw overrides(`the field ${name}`);
}

/** `fields`, less each whose value is the token. Undefined if none is left. The others keep their bytes. */
function withoutToken(fields: Uint8Array, token: string): Uint8Array | undefined {
  const kept = new Uint8Array(fields.length + 1);
  let length = 0;
  for (let start = 0, end = 0; start <= fields.length; start = ++end) {
    while (end < fields.length && fields[end] !== AMPERSAND) end++;
    if (end - start >= token.length) {
      const field = fields.subarray(start, end);
      if (unescapedBytes(field.subarray(field.indexOf(EQUALS) + 1)) === token) continue;
      if (unescapedBytes(field).includes(token))
        throw invalid("the token is inside a field, and must not reach the upstream");
    }
    for (let at = start; at < end; at++) kept[length++] = fields[at] as number;
    kept[length++] = AMPERSAND;
  }
  return length === 0 ? undefined : kept.subarray(0, length - 1);
}

/** `query` is ASCII. */
export function forwardedQuery(query: string, token: string): string {
  const plain = unescaped(query);
  assertNoOverride(plain);
  if (!plain.includes(token)) return query;
  return fromLatin1(withoutToken(utf8(query), token) ?? new Uint8Array());
}

/** Cuts a form between its fields. */
function* slicesOfForm(form: Uint8Array): Generator<Uint8Array> {
  for (let start = 0; start <= form.length; ) {
    const found = form.indexOf(AMPERSAND, start + SLICE_BYTES);
    const end = found < 0 ? form.length : found;
    yield form.subarray(start, end);
    start = end + 1;
  }
}

function refuseLargeForm(error: unknown): never {
  if (!(error instanceof TaperError) || error.code !== "too_large") throw error;
  const advice = "if it is not a form, give it another Content-Type";
  throw new TaperError("too_large", `${tooLarge(LARGEST_FORM).message} for a form; ${advice}`);
}

/** A form is read whole, since clients repeat their key in it, as Slack's does, and servers look in it for `_method`. */
export async function forwardedForm(
  read: (limit: number) => Promise<Uint8Array>,
  token: string,
  fixed?: FixedFields,
): Promise<Uint8Array> {
  const form = await read(LARGEST_FORM).catch(refuseLargeForm);
  const spend = sharingTurns();
  const forwarded = new ByteCollector();
  let isFirst = true;
  for (const slice of slicesOfForm(form)) {
    await spend(slice.length / BYTES_PER_STEP);
    const plain = unescapedBytes(slice);
    // Again, since a slice that is one field can be the whole form.
    await spend(slice.length / BYTES_PER_STEP);
    assertNoOverride(plain);
    const kept = plain.includes(token) ? withoutToken(slice, token) : slice;
    if (!kept) continue;
    fixed?.assertNoneIn(SINGLE_BYTES.decode(kept));
    if (!isFirst) forwarded.push(Uint8Array.of(AMPERSAND));
    forwarded.push(kept);
    isFirst = false;
  }
  return forwarded.length === form.length ? form : forwarded.takeInTurns();
}
