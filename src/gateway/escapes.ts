// Undoes percent-escapes, to search a text for ASCII words. `URLSearchParams` and `decodeURIComponent` will not do:
// they throw, or take microseconds, for each escape that is not UTF-8.

import { utf8 } from "../support/bytes.js";

const [PERCENT, ZERO, LETTER_U, SPACE, UNKNOWN] = [0x25, 0x30, 0x75, 0x20, 0x3f];
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
const ASCII = new TextDecoder();

function byteTable(entryFor: (byte: number, character: string) => number): Int16Array {
  return Int16Array.from({ length: 256 }, (_, byte) => entryFor(byte, String.fromCharCode(byte)));
}

const DIGITS = byteTable((_, digit) => (/[0-9a-f]/i.test(digit) ? Number.parseInt(digit, 16) : -1));
/** A parser may skip a byte-order mark, as it may a space. */
const AS_WRITTEN = byteTable((byte) =>
  byte < 0x80 ? byte : BYTE_ORDER_MARK.includes(byte) ? SPACE : UNKNOWN,
);
const AS_ESCAPED = byteTable((byte, sign) => ("&;=".includes(sign) ? UNKNOWN : (AS_WRITTEN[byte] as number)));

/** Negative unless two hexadecimal digits start at `at`. */
function hexAt(bytes: Uint8Array, at: number): number {
  if (at + 1 >= bytes.length) return -1;
  return ((DIGITS[bytes[at] as number] as number) << 4) | (DIGITS[bytes[at + 1] as number] as number);
}

/**
 * It also undoes an escape that was escaped again, and IIS's `%u0041`. A byte outside ASCII becomes `?`, and so does an
 * escaped `&`, `;` or `=`, so that fields end where they did.
 */
export function unescapedBytes(bytes: Uint8Array): string {
  const plain = new Uint8Array(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; ) {
    let byte = bytes[at++] as number;
    let table = AS_WRITTEN;
    while (byte === PERCENT && at < bytes.length) {
      const isWide = bytes[at] === LETTER_U && bytes[at + 1] === ZERO && bytes[at + 2] === ZERO;
      const digitsAt = isWide ? at + 3 : at;
      const escaped = hexAt(bytes, digitsAt);
      if (escaped < 0) break;
      byte = escaped;
      table = AS_ESCAPED;
      at = digitsAt + 2;
    }
    plain[length++] = table[byte] as number;
  }
  return ASCII.decode(plain.subarray(0, length));
}

export function unescaped(text: string): string {
  return text.includes("%") ? unescapedBytes(utf8(text)) : text;
}

export function holdsToken(text: string, token: string): boolean {
  return text.length >= token.length && (text.includes(token) || unescaped(text).includes(token));
}
