import { expect, test } from "vitest";
import { parseJson } from "../../src/support/json.js";

/** Every text of up to four of the characters that could hide the end of a string, or pass for structure. */
const texts = [1, 2, 3, 4].reduce(
  (shorter) => ["", ...shorter.flatMap((text) => [...'\\",:'].map((character) => text + character))],
  [""],
);

test("the end of a string is found, whatever it has in it", () => {
  for (const text of texts) {
    const written = JSON.stringify(text);
    expect(parseJson(`{${written}:${written},"a":0}`, 1)).toEqual({ [text]: text, a: 0 });
    expect(() => parseJson(`{"a":${written},"a":0}`)).toThrow("given twice");
    expect(() => parseJson(`[${written},0,0]`, 1)).toThrow("more than 1 values");
  }
  expect(() => parseJson('["a,,\\"', 1)).toThrow("not valid JSON");
});
