import fc from "fast-check";
import { expect, test } from "vitest";
import { Mask } from "../../src/gateway/masking.js";
import { DEFAULT_HEADER, readHeaderTemplate, secretOf } from "../../src/gateway/secret.js";

const SECRET = "sk-live/0123456789+abc";
const maskFor = (secret = SECRET, header = DEFAULT_HEADER) =>
  new Mask(secretOf(secret, header).spellings, () => {});

test("wherever chunks split a body, the secret is masked and every other byte stays", () => {
  const noise = fc.uint8Array({ maxLength: 60 });
  const property = fc.property(noise, noise, fc.array(fc.nat(30)), (before, after, sizes) => {
    const around = (text) => Buffer.concat([before, Buffer.from(text), after, Buffer.from(text)]);
    const filter = maskFor().filter();
    let rest = around(SECRET);
    const pieces = sizes.map((size) => {
      const chunk = rest.subarray(0, size);
      rest = rest.subarray(size);
      return filter.push(chunk);
    });
    expect(Buffer.concat([...pieces, filter.push(rest), filter.end()])).toEqual(
      around("*".repeat(SECRET.length)),
    );
  });
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 300 });
});

test("what is held back does not tell a right guess from a wrong one", () => {
  const passed = (text) => Buffer.from(maskFor().filter().push(Buffer.from(text))).toString();
  expect(passed("is sk-li"), "a right guess").toBe("is ");
  expect(passed("is sk-lx"), "a wrong guess").toBe("is ");
  expect(passed("is sk-li\n"), "a word that has ended").toBe("is sk-li\n");
});

test("it knows the secret in a URL, in JSON and at any place in base64", () => {
  const spellings = [
    encodeURIComponent(SECRET),
    SECRET.replace("/", "\\/"),
    ...["", "a", "ab"].map((start) => btoa(`${start}${SECRET}!`)),
  ];
  expect(spellings.filter((spelling) => !maskFor().isIn(spelling))).toEqual([]);
});

test.each([
  ["Basic bot:{secret}", "long password"],
  ["Basic {secret}", "bot:long password"],
  ["Basic {secret}", btoa("bot:long password")],
])("%s with %s is encoded once, and its password is masked", (value, secret) => {
  const header = readHeaderTemplate(`Authorization: ${value}`);
  expect(secretOf(secret, header).value).toBe(`Basic ${btoa("bot:long password")}`);
  expect(maskFor(secret, header).text("bot, long password")).toBe("bot, *************");
});
