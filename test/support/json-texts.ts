// Random spellings of JSON, and random ways to cut bytes into chunks.

import fc from "fast-check";

const SPACES = ["", "", "", " ", "\n", "\t\n "];

/** The JSON of each value, with white space here and there, and some letters escaped. */
export const spelt = (values) =>
  fc.tuple(values, fc.array(fc.nat(11), { minLength: 1 })).map(([value, choices]) => {
    let at = 0;
    const choice = () => choices[at++ % choices.length];
    const escaped = (piece) =>
      piece.length === 1 && choice() === 1 ? `\\u00${piece.charCodeAt(0).toString(16)}` : piece;
    return JSON.stringify(value).replace(
      /"(?:\\.|[^"\\])*"|[[\]{},:]/g,
      (token) => SPACES[choice() % 6] + token.replace(/\\u....|\\.|[a-z]/g, escaped) + SPACES[choice() % 6],
    );
  });

/** Each text with one character dropped, added or changed. */
export const damaged = (texts) =>
  fc
    .tuple(texts, fc.nat(), fc.nat(1), fc.constantFrom("", ...'"\\,:[]{}0.e-x \n\0'))
    .map(([text, at, dropped, added]) => {
      const start = at % text.length;
      return text.slice(0, start) + added + text.slice(start + dropped);
    });

export const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 999 })), {
  minLength: 1,
});

export function chunksOf(bytes, sizes) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  return chunks;
}
