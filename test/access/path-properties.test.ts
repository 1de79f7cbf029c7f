// The model again, in a world of escapes, other scripts and ambiguous paths.

import fc from "fast-check";
import { expect, test } from "vitest";
import { compareRules } from "../../src/access/containment/compare.js";
import { Cover } from "../../src/access/containment/coverage.js";
import { beyondRule } from "../../src/access/containment/excess.js";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries, parseEntry } from "../../src/access/rules/entry.js";
import { foldFully } from "../../src/access/rules/loose.js";
import { parsePath } from "../../src/access/rules/path.js";
import { foldCase, LOOKALIKES, RESERVED_COLLECTIONS } from "../../src/access/rules/pattern.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { runs } from "../support/effort.js";
import { entryMatches, isDetour, listMatches, ruleAllows, SERVER_STEPS } from "../support/rule-model.js";

const requestFor = (segments) => ({
  method: "GET",
  segments,
  path: `/${segments.map(encodeURIComponent).join("/")}`,
});
const withSegments = (request) => ({
  ...request,
  segments: request.path.split("/").filter(Boolean).map(decodeURIComponent),
});
const allows = (rule, request) => decide(rule, request).allowed;

const COLLECTIONS = ["z", "sz", "ſz", "ſyſtem", "ſystem", "syﬆem", "system", "users", "uſers"];
const NAMES = [
  "z",
  "x",
  "$",
  "*",
  "*z",
  ":",
  "e",
  "ez",
  "é",
  "É",
  "éz",
  "zé",
  "e\u0301",
  "e\u0301z",
  "z\u0301",
  "ß",
  "SS",
];
const universe = [
  [],
  ...COLLECTIONS.flatMap((first) => [
    [first],
    ...NAMES.flatMap((name) => [
      [first, name],
      [first, name, "z"],
    ]),
  ]),
].map(requestFor);

const name = fc.constantFrom(
  "*",
  "*",
  "x",
  "%24",
  "%2A",
  "%2A*",
  "%3a",
  "e",
  "e*",
  "é",
  "%C3%89",
  "é*",
  "*é",
  "e\u0301",
  "e\u0301*",
  "*\u0301",
  "ß",
  "SS",
  "s*",
  "ß*",
);
const collection = fc.constantFrom("*", "*", "*", "s*", "ſ*", "ſystem", "*ﬆem", "system", "uſers");
const entry = fc
  .oneof(
    name,
    name.map((scope) => `${scope}/*`),
    fc
      .tuple(collection, name, fc.constantFrom("", "/**"))
      .map(([first, second, rest]) => `/${first}/${second}${rest}`),
  )
  .map((resource) => `read:${resource}`);
const list = (most) => fc.array(entry, { maxLength: most, size: "max" });
const anyRule = fc.record({ allow: list(4), deny: list(3) });

test("decide agrees with the model on every request", () => {
  fc.assert(
    fc.property(anyRule, (rule) => {
      const parsed = parseRule(rule);
      expect(universe.find((one) => allows(parsed, one) !== ruleAllows(rule, one))).toBeUndefined();
    }),
    runs(150),
  );
});

test("narrowing is granted only if no request escapes, and refused only with one that does", () => {
  const verdicts = { granted: 0, refused: 0 };
  fc.assert(
    fc.property(entry, list(24), (child, parent) => {
      const cover = new Cover(parseEntries(parent, "allow"));
      const gaps = [cover.gapIn(parseEntry(child, "allow")), cover.readableGapIn(parseEntry(child, "allow"))];
      const escapes = (request) => entryMatches(child, request) && !listMatches(parent, request);
      verdicts[gaps[0] ? "refused" : "granted"]++;
      if (gaps[0])
        for (const gap of gaps) expect(escapes(withSegments(gap)), "a gap is a real one").toBe(true);
      else expect(universe.find(escapes)).toBeUndefined();
    }),
    runs(600),
  );
  expect(Math.min(verdicts.granted, verdicts.refused)).toBeGreaterThan(100);
});

test("no comparison of whole rules says within when a request escapes, or gives a false example", async () => {
  const verdicts = { within: 0, beyond: 0, undecided: 0 };
  await fc.assert(
    fc.asyncProperty(entry, list(5), list(2), async (allowed, own, others) => {
      const [rule, bound] = [
        { allow: [allowed], deny: own },
        { allow: ["read:*"], deny: others },
      ];
      const { verdict, example, reason } = await compareRules(parseRule(rule), parseRule(bound));
      const escapes = (request) => ruleAllows(rule, request) && !ruleAllows(bound, request);
      verdicts[verdict]++;
      if (example && !isDetour(reason)) expect(escapes(withSegments(example))).toBe(true);
      if (verdict === "within") expect(universe.find(escapes)).toBeUndefined();
    }),
    runs(800),
  );
  expect(verdicts.beyond).toBeGreaterThan(verdicts.undecided);
  expect(verdicts.within).toBeGreaterThan(100);
});

const marked = (maxLength) =>
  fc.string({
    unit: fc.constantFrom(..."eEéệiİıIsßΣσςᾳι하한", "\u0301", "\u0323", "\u0307", "\u0327", "\u0345"),
    maxLength,
  });
const denying = (...segments) =>
  parseRule({ allow: ["read:*"], deny: segments.map((segment) => `read:/a/${segment}`) });

test("a deny entry beyond ASCII matches all that it would allow, in each case and normal form", () => {
  fc.assert(
    fc.property(marked(3), marked(3), marked(3), (prefix, middle, suffix) => {
      fc.pre(/[^ -~]/.test(prefix + suffix));
      const forms = (text) => [text, text.normalize("NFC"), text.normalize("NFD")];
      const spellings = (text) =>
        forms(text).flatMap((form) => [form, form.toLowerCase(), form.normalize("NFD").toUpperCase()]);
      for (const [segment, text] of [
        [`${prefix}*${suffix}`, prefix + middle + suffix],
        [prefix + suffix, prefix + suffix],
      ]) {
        expect(
          spellings(text).find((one) => allows(denying(segment), requestFor(["a", one]))),
        ).toBeUndefined();
      }
    }),
    runs(1500),
  );
});

test("marks beside a wildcard open no way past a comparison", async () => {
  const segment = fc
    .tuple(marked(2), fc.constantFrom("*", "*", "e"), marked(1))
    .map((parts) => parts.join(""))
    .filter((text) => text !== "*");
  let within = 0;
  await fc.assert(
    fc.asyncProperty(segment, segment, segment, marked(2), async (allowed, own, other, middle) => {
      const rule = { ...denying(own), allow: [parseEntry(`read:/a/${allowed}`, "allow")] };
      if (await beyondRule(rule, denying(other))) return;
      within++;
      for (const filler of [middle, other.replace("*", middle), ...other.split("*")]) {
        const request = requestFor(["a", allowed.replace("*", filler)]);
        expect(allows(rule, request) && !allows(denying(other), request)).toBe(false);
      }
    }),
    runs(2000),
  );
  expect(within).toBeGreaterThan(500);
});

test("every letter folds as its other cases and normal forms do", () => {
  const astray = [];
  for (let code = 0x80; code < 0x1f000; code++) {
    const letter = String.fromCodePoint(code);
    const others = [letter.toUpperCase(), letter.toLowerCase(), letter.normalize("NFD")].filter(
      (other) => other !== letter,
    );
    if (others.some((other) => foldFully(other) !== foldFully(letter))) astray.push(code.toString(16));
  }
  expect(astray).toEqual([]);
});

/** Every text of up to `longest` of these characters. */
function words(characters, longest) {
  const all = [""];
  for (const word of all) if (word.length < longest) all.push(...Array.from(characters, (one) => word + one));
  return all;
}

test("a deny entry in ASCII gives one answer for every case and normal form of a path", () => {
  const rules = ["e*", "*e", "ss", "s*s", "i", "i*", "*i", "is", "*is", "i*i"].map((one) => denying(one));
  const answers = (text) => rules.map((rule) => allows(rule, requestFor(["a", text]))).join();
  const spellings = (text) => [
    text.normalize("NFC"),
    text.normalize("NFD"),
    text.toUpperCase(),
    text.toLowerCase(),
  ];
  const texts = words("eéiIİısß\u0301\u0307\u0323", 3).slice(1);
  expect(texts.filter((text) => spellings(text).some((one) => answers(one) !== answers(text)))).toEqual([]);
});

test("a dot above, on either side of a wildcard, opens no way past a comparison", async () => {
  const ends = words("In\u0307", 2);
  const middles = words("in$\u0307", 2);
  const wrong = [];
  for (const allowed of ends.flatMap((prefix) => ends.map((suffix) => `${prefix}*${suffix}`)).slice(1)) {
    const requests = middles.map((middle) => requestFor(["a", allowed.replace("*", middle)]));
    for (const [own, other] of [
      ["z", "in"],
      ["z", "*in"],
      ["z", "i*i"],
      ["in", "i*n"],
      ["i*", "*i"],
      ["*in", "*n"],
    ]) {
      const rule = { ...denying(own), allow: [parseEntry(`read:/a/${allowed}`, "allow")] };
      const bound = denying(other);
      const escapes = requests.some((request) => allows(rule, request) && !allows(bound, request));
      if (escapes && (await compareRules(rule, bound)).verdict !== "beyond")
        wrong.push([allowed, own, other]);
    }
  }
  expect(wrong).toEqual([]);
});

test("every letter that folds to a part of a reserved collection is a listed look-alike", () => {
  const found = {};
  for (let code = 0x20; code < 0x1f000; code++) {
    const letter = String.fromCodePoint(code);
    for (const text of code < 0x80 ? [`${letter}\u0307`] : [letter, `${letter}\u0307`]) {
      const folded = foldCase(text);
      if (RESERVED_COLLECTIONS.some((name) => name.includes(folded))) found[text] = folded;
    }
  }
  expect(found).toEqual(LOOKALIKES);
});

test("whatever steps a server takes with an ambiguous path that passed, the rule allows what it ends with", () => {
  const piece = fc.constantFrom(
    "/",
    "x",
    "e",
    "e",
    "%2F",
    "%252F",
    "%5C",
    ";",
    "%3B",
    "%2565",
    "%25C3%25A9",
    ".",
  );
  const steps = fc.array(fc.constantFrom(...Object.values(SERVER_STEPS)), { maxLength: 3 });
  let passed = 0;
  fc.assert(
    fc.property(
      list(3),
      list(3),
      fc.array(piece, { minLength: 2, maxLength: 5 }),
      steps,
      steps,
      (allow, deny, pieces, before, after) => {
        const rule = { allow: [...allow, "read:e*"], deny };
        const path = `/z/${pieces.join("")}`;
        if (!parsePath(path).hasReadings) return;
        if (!decide(parseRule(rule), { method: "GET", path }, { ambiguousPaths: "every-reading" }).allowed)
          return;
        passed++;
        const segments = [...before, SERVER_STEPS.decode, ...after].reduce(
          (read, step) => step(read),
          path.slice(1).split("/"),
        );
        if (segments.at(-1) === "") segments.pop();
        expect(segments.filter((segment) => /^\.\.?$/.test(segment))).toEqual([]);
        expect(ruleAllows(rule, { method: "GET", segments })).toBe(true);
      },
    ),
    runs(3000),
  );
  expect(passed).toBeGreaterThan(200);
});
