// The streaming scanner, held to JSON.parse.

import fc from "fast-check";
import { expect, test } from "vitest";
import { parseJson } from "../../src/support/json.js";
import { JsonScanner, LONGEST_TEXT } from "../../src/support/json-scanner.js";
import { scanStrictly } from "../../src/support/json-strict.js";
import { runs } from "./effort.js";
import { chunksOf, cuts, damaged, spelt } from "./json-texts.js";
import { countingTicks } from "./ticks.js";

const documents = spelt(fc.jsonValue({ maxDepth: 3, stringUnit: "binary" }));
const succeeds = (work) =>
  Promise.resolve()
    .then(work)
    .then(
      () => true,
      () => false,
    );

/** Builds the value from what the visitors are told, and checks each value's span on the way. */
function rebuilt(bytes, chunks) {
  const visitor = (start, into, done) => ({
    child: ({ kind, start, name }) =>
      visitor(start, { object: {}, array: [] }[kind], (value) =>
        Object.defineProperty(into, name ?? into.length, { value, enumerable: true, configurable: true }),
      ),
    end(end, json) {
      const span = bytes.subarray(start, end).toString();
      expect(span).toBe(json ?? span.trim());
      expect(JSON.stringify(JSON.parse(span))).toBe(JSON.stringify(into ?? JSON.parse(json)));
      done(into ?? JSON.parse(json));
    },
  });
  const outermost = [];
  const scanner = new JsonScanner(visitor(0, outermost, undefined));
  for (const chunk of chunks) scanner.push(chunk);
  scanner.end();
  return outermost[0];
}

test("visitors are told every name, value and span, however the text is spelt and cut up", () => {
  fc.assert(
    fc.property(documents, cuts, (text, sizes) => {
      const bytes = Buffer.from(text);
      expect(JSON.stringify(rebuilt(bytes, chunksOf(bytes, sizes)))).toBe(JSON.stringify(JSON.parse(text)));
    }),
    runs(300),
  );
});

test("it takes exactly the texts that JSON.parse takes", async () => {
  const fragments = fc.string({ unit: fc.constantFrom(...'0019-+.eE"\\u[]{},: tn\n', "true", "null") });
  await fc.assert(
    fc.asyncProperty(fc.oneof(damaged(documents), fragments), cuts, async (text, sizes) => {
      const bytes = Buffer.from(text);
      const scanning = () => {
        const scanner = new JsonScanner({});
        for (const chunk of chunksOf(bytes, sizes)) scanner.push(chunk);
        scanner.end();
      };
      expect(await succeeds(scanning)).toBe(await succeeds(() => JSON.parse(bytes.toString())));
    }),
    runs(2000),
  );
});

test("a strict scan refuses a repeated field wherever parseJson does", async () => {
  const name = fc.constantFrom('"a"', '"\\u0061"', '"b"', '""', '"é"', '"\\u00E9"', '"\\u0000"');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constant("1"),
      fc.array(tie("value"), { maxLength: 2 }).map((items) => `[${items}]`),
      fc
        .array(fc.tuple(name, tie("value")), { maxLength: 3 })
        .map((fields) => `{${fields.map((field) => field.join(":"))}}`),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(value, async (text) => {
      expect(await succeeds(() => scanStrictly(Buffer.from(text), {}, 1000))).toBe(
        await succeeds(() => parseJson(text)),
      );
    }),
    runs(500),
  );
});

test("a strict scan of a large body takes many turns, and still finds a fault at its end", async () => {
  const fields = Array.from({ length: 20_000 }, (_, at) => `"€${at}":0`).join();
  const scan = (text, encoding) => scanStrictly(Buffer.from(text, encoding), {}, 100_000);
  expect((await countingTicks(() => scan(`{${fields}}`))).ticks).toBeGreaterThan(5);
  // Ten at once get no more done in a turn than one does.
  const ten = () => Promise.all(Array.from({ length: 10 }, () => scan(`{${fields}}`)));
  expect((await countingTicks(ten)).ticks).toBeGreaterThan(50);
  expect((await countingTicks(() => scan('{"a":1}'))).ticks).toBe(0);
  await expect(scan(`{${fields},"\\u20ac7":0}`)).rejects.toThrow("'€7' is given twice");
  await expect(scan(`"${"a".repeat(1022)}\xe2\x82"`, "latin1")).rejects.toThrow("not UTF-8");
});

test("depth and the length of a name are bounded, and a long value is passed over", async () => {
  const scan = (text, root = {}) => scanStrictly(Buffer.from(text), root, 100_000);
  await expect(scan("[".repeat(1001))).rejects.toThrow("1000 levels");
  await expect(scan(`{"${"a".repeat(LONGEST_TEXT)}":1}`)).rejects.toThrow("too long");
  const told = [];
  await scan(`"${"a".repeat(LONGEST_TEXT)}"`, { child: () => ({ end: (...given) => told.push(given) }) });
  expect(told).toEqual([[LONGEST_TEXT + 2, undefined]]);
});
