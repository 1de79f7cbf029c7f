import fc from "fast-check";
import { expect, test } from "vitest";
import { additionsOf, credentialOf } from "../../src/gateway/additions.js";
import { readHeaderTemplate } from "../../src/gateway/destination.js";
import { Mask } from "../../src/gateway/masking.js";
import cases from "../cases/gateway.json";

const SECRET = "sk-live/0123456789+abc";
const secretOf = (secret, header) => credentialOf(additionsOf("", [header]), secret);
const maskFor = (secret = SECRET, header = readHeaderTemplate("Authorization: Bearer {secret}")) =>
  new Mask(secretOf(secret, header).hidden, () => {});
const SEEDED = { seed: Number(process.env.SEED ?? 1), numRuns: 300 };

/** What comes out of the filter, when `text` goes in as chunks of those sizes and then the rest. */
function masked(mask, text, sizes = [], isWhole = true) {
  const filter = mask.filter();
  let rest = Buffer.from(text);
  const pieces = [...sizes, rest.length].map((size) => {
    const chunk = rest.subarray(0, size);
    rest = rest.subarray(size);
    return filter.push(chunk);
  });
  return Buffer.concat(isWhole ? [...pieces, filter.end()] : pieces).toString();
}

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
  fc.assert(property, SEEDED);
});

test("what is held back does not tell a right guess from a wrong one", () => {
  const passed = (text) => Buffer.from(maskFor().filter().push(Buffer.from(text))).toString();
  expect(passed("is sk-li"), "a right guess").toBe("is ");
  expect(passed("is sk-lx"), "a wrong guess").toBe("is ");
  expect(passed("is sk-li\n"), "a word that has ended").toBe("is sk-li\n");
});

test("what is held back is the same for any two secrets, and is bounded", () => {
  const piece = fc.constantFrom(
    "sk-live/",
    "c2stbGl2ZS8w",
    "%2",
    "\\",
    "&#",
    " ",
    "\n",
    "\r\n",
    "A".repeat(50),
  );
  const property = fc.property(fc.array(fc.array(piece), { maxLength: 20 }), (chunks) => {
    const lengths = (filter) => chunks.map((chunk) => filter.push(Buffer.from(chunk.join(""))).length);
    expect(lengths(maskFor().filter())).toEqual(lengths(maskFor("Z!".repeat(SECRET.length / 2)).filter()));
  });
  fc.assert(property, SEEDED);
  for (const endless of ["a", "%41", `${"A".repeat(76)}\r\n`]) {
    const [filter, chunk] = [maskFor().filter(), Buffer.from(endless)];
    let held = 0;
    for (let count = 0; count < 2000; count++) held += chunk.length - filter.push(chunk).length;
    expect(held).toBeLessThanOrEqual(16 * SECRET.length);
  }
});

test.each([
  `data: ${"A".repeat(76)}\n\n`,
  `data: ${"A".repeat(76)}\r\n\r\n`,
  `data: ${"A".repeat(76)}\r\r`,
  `{"image":"${"A".repeat(76)}"}\n`,
  `commit ${"5e".repeat(20)}\n`,
])("%j passes at once", (text) => {
  expect(masked(maskFor(), text, [], false)).toBe(text);
});

test.each(cases.echoes)("$echo is masked", ({ secret, echo }) => {
  expect(masked(maskFor(secret), `"${echo}"`)).toBe(`"${"*".repeat(echo.length)}"`);
});

const hex = (character) => character.charCodeAt(0).toString(16).padStart(2, "0");
const ESCAPES = [
  (one) => `%${hex(one)}`,
  (one) => `%${hex(one).toUpperCase()}`,
  (one) => `\\u00${hex(one)}`,
  (one) => `&#${one.charCodeAt(0)};`,
  (one) => `&#x${hex(one).toUpperCase()};`,
  (one) => JSON.stringify(one).slice(1, -1).replace("/", "\\/"),
  (one) => one,
  (one) => one,
];
const choices = fc.array(fc.nat(ESCAPES.length - 1), { minLength: 1, maxLength: 40 });
const escaped = (text, chosen) =>
  Array.from(text, (one, at) => ESCAPES[chosen[at % chosen.length]](one)).join("");
/** Rich in what looks like an escape already. */
const awkward = fc.oneof(
  fc.string({ maxLength: 4 }),
  fc.constantFrom(..."% %41 \\ \\n &amp; &# + ; 2F".split(" ")),
);
const secrets = fc.oneof(
  fc.stringMatching(/^[\w+/=.~-]{8,120}$/, { size: "max" }),
  fc.array(awkward, { minLength: 3 }).map((pieces) => pieces.join("").trim().padEnd(8, "0aZ9x7Qk")),
);
const chunkings = fc.array(fc.oneof(fc.nat(3), fc.nat(200)), { maxLength: 200, size: "max" });

test("any mix of escapes is masked, whatever is around it and wherever chunks end", () => {
  const outer = fc.constantFrom(String, encodeURIComponent, (text) => JSON.stringify(text).slice(1, -1));
  const around = fc.oneof(awkward, fc.base64String({ maxLength: 400, size: "max" }));
  const property = fc.property(secrets, choices, outer, around, around, chunkings, (...given) => {
    const [secret, chosen, wrap, before, after, sizes] = given;
    const copy = wrap(escaped(secret, chosen));
    fc.pre(copy.length <= 16 * secret.length - 12);
    const [mask, text] = [maskFor(secret), before + copy + after];
    const whole = mask.text(text);
    expect(whole.slice(before.length, before.length + copy.length)).toBe("*".repeat(copy.length));
    expect(masked(mask, text, sizes)).toBe(whole);
  });
  fc.assert(property, SEEDED);
});

test("wrapped base64 is masked at any alignment, however its punctuation is escaped and wherever chunks end", () => {
  const layout = fc.record({
    offset: fc.nat(200),
    alphabet: fc.constantFrom("base64", "base64url"),
    width: fc.constantFrom(48, 60, 64, 76),
    gap: fc.constantFrom(
      "\n",
      "\r\n",
      "\n ",
      "\r\n\t",
      "\\n",
      "\\r\\n",
      "\\\\n",
      "%0D%0A",
      "&#13;\n",
      "\\n    ",
      " ",
    ),
  });
  const property = fc.property(secrets, layout, choices, chunkings, (secret, layout, chosen, sizes) => {
    const encoded = Buffer.from(`${"x".repeat(layout.offset)}${secret}!!!`).toString(layout.alphabet);
    const written = (length) =>
      (encoded.slice(0, length).match(new RegExp(`.{1,${layout.width}}`, "g")) ?? [])
        .map((line) => line.replace(/[+/_-]/g, (one, at) => escaped(one, [chosen[at % chosen.length]])))
        .join(layout.gap);
    const first = Math.ceil((layout.offset * 4) / 3);
    const start = written(first).length + (first > 0 && first % layout.width === 0 ? layout.gap.length : 0);
    const end = written(Math.floor(((layout.offset + secret.length) * 4) / 3)).length;
    const [mask, text] = [maskFor(secret), `"${written()}`];
    expect(mask.text(text).slice(1 + start, 1 + end)).toBe("*".repeat(end - start));
    expect(masked(mask, text, sizes)).toBe(mask.text(text));
  });
  fc.assert(property, SEEDED);
});

test("a text that differs from the secret in one character stays as it is", () => {
  const property = fc.property(fc.nat(SECRET.length - 1), choices, chunkings, (at, chosen, sizes) => {
    const text = escaped(`${SECRET.slice(0, at)}Q${SECRET.slice(at + 1)}`, chosen);
    expect(masked(maskFor(), text, sizes)).toBe(text);
  });
  fc.assert(property, SEEDED);
});

test("several secrets are masked, even where one starts with another", () => {
  const mask = new Mask([SECRET, `${SECRET}-renewed`, "another one"], () => {});
  const text = `${SECRET}-renewed, another+one, ${SECRET}.`;
  expect(masked(mask, text, Array(80).fill(1))).toBe(text.replace(/[^,. ]/g, "*"));
});

test("a reply that would take quadratic time to search is cut off, and a repetitive secret is still masked", () => {
  const secret = `b${"a".repeat(8191)}`;
  expect(() => masked(maskFor(secret), "a".repeat(65_536))).toThrow("nearly repeats a secret");
  const short = "a".repeat(40);
  expect(masked(maskFor(short), `<${short}>`)).toBe(`<${"*".repeat(40)}>`);
});

test.each([
  ["Basic bot:{secret}", "long password"],
  ["Basic {secret}", "bot:long password"],
  ["Basic {secret}", btoa("bot:long password")],
])("%s with %s is encoded once, and its password is masked", (value, secret) => {
  const header = readHeaderTemplate(`Authorization: ${value}`);
  expect(secretOf(secret, header).headers.authorization).toBe(`Basic ${btoa("bot:long password")}`);
  expect(maskFor(secret, header).text("bot, long password")).toBe("bot, *************");
});

test("a secret that is a whole Authorization header is masked without its scheme too", () => {
  const mask = maskFor("Bearer the-key-itself", readHeaderTemplate("Authorization: {secret}"));
  expect(mask.text("not the-key-itself")).toBe("not **************");
});
