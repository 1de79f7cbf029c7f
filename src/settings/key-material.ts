// Reads keys in the forms that people store them. No message here quotes its input.

import { hexToBytes } from "@noble/hashes/utils.js";
import { fromBase64, utf8 } from "../support/bytes.js";
import { invalid } from "../support/errors.js";
import { tryDecodeText, withoutFinalNewline } from "../support/text.js";
import { list, type RawValue } from "./values.js";

export const KEY_BYTES = 32;

function asText(bytes: Uint8Array): string | undefined {
  const text = tryDecodeText(bytes);
  return text === undefined || /[^\P{Cc}\t\r\n]/u.test(text) ? undefined : text;
}

function decodeKeyText(text: string): Uint8Array {
  const unwrapped = text.trim().replace(/\s*\n\s*/g, "");
  if (/^([0-9a-f]{2})+$/i.test(unwrapped)) return hexToBytes(unwrapped);
  return fromBase64(unwrapped) ?? utf8(withoutFinalNewline(text));
}

function longEnough(key: Uint8Array): Uint8Array {
  if (key.length >= KEY_BYTES) return key;
  throw invalid(
    `has ${key.length} bytes and needs at least ${KEY_BYTES}; make one with 'taper key generate'`,
  );
}

function bytesOf(raw: RawValue): Uint8Array {
  return typeof raw === "string" ? utf8(raw) : raw;
}

/** Exactly 32 bytes are the key itself. Otherwise it is hex or base64 text, or longer raw bytes. */
export function readKey(raw: RawValue): Uint8Array {
  const bytes = bytesOf(raw);
  const text = bytes.length === KEY_BYTES ? undefined : asText(bytes);
  return longEnough(text === undefined ? bytes : decodeKeyText(text));
}

/** A list of keys as text, or one raw key, so that a key file can simply be renamed. */
export function readKeys(raw: RawValue): Uint8Array[] {
  const bytes = bytesOf(raw);
  if (bytes.length === KEY_BYTES || asText(bytes) === undefined) return [longEnough(bytes)];
  return list(raw).map(readKey);
}
