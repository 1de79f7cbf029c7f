import fc from "fast-check";
import picomatch from "picomatch/posix.js";
import { expect, test } from "vitest";
import { compareRules } from "../../src/access/containment/compare.js";
import { Cover } from "../../src/access/containment/coverage.js";
import { beyondRule } from "../../src/access/containment/excess.js";
import { indexed, scanning } from "../../src/access/containment/tail-index.js";
import { lineageOf } from "../../src/access/grant.js";
import { narrow } from "../../src/access/narrow.js";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries, parseEntry } from "../../src/access/rules/entry.js";
import { segmentContains, segmentFits, segmentOf } from "../../src/access/rules/pattern.js";
import { formatRule, parseRule } from "../../src/access/rules/rule.js";
import { paced } from "../../src/support/scheduler.js";
import { runs } from "../support/effort.js";
import { entryMatches, isDetour, listMatches, ruleAllows } from "../support/rule-model.js";

// Small enough to try every request, and rich enough that each generated entry has a request of its own.
const RESERVED = ["users", "uSers", "Users", "tokens", "Tokens", "apikeys", "system", "System"];
const COLLECTIONS = ["a", "az", "za", "z", "uz", ...RESERVED];
const NAMES = ["a", "A", "az", "za", "aza", "z"];
const paths = [[], ...COLLECTIONS.map((collection) => [collection])];
for (const path of paths) {
  if (path.length > 0 && path.length < 3) paths.push(...NAMES.map((name) => [...path, name]));
  if (path.length === 3) paths.push([...path, "z"]);
}
const universe = paths.flatMap((segments) =>
  ["GET", "PUT", "DELETE"].flatMap((method) =>
    [undefined, "dev"].map((sla) => ({ method, segments, sla, path: `/${segments.join("/")}` })),
  ),
);

const name = fc.constantFrom("a", "a", "A", "a*", "*a", "a*a", "*", "*");
const collection = fc.constantFrom("a", "a*", "*", "*", "u*", "users", "Users", "tokens", "system");
const resource = fc.oneof(
  { weight: 1, arbitrary: fc.constantFrom("*", "/") },
  { weight: 4, arbitrary: fc.array(name, { minLength: 1, maxLength: 2 }).map((parts) => parts.join("/")) },
  {
    weight: 6,
    arbitrary: fc
      .tuple(collection, fc.array(name, { maxLength: 2 }), fc.constantFrom("", "/*", "/**"))
      .map(([first, rest, ending]) => `/${[first, ...rest].join("/")}${ending}`),
  },
);
const denyEntry = fc
  .tuple(fc.constantFrom("all", "all", "read", "read", "write", "delete"), resource)
  .map((parts) => parts.join(":"));
const allowEntry = fc.tuple(denyEntry, fc.constantFrom("", "", "", ":dev")).map((parts) => parts.join(""));
const anyRule = fc.record({
  allow: fc.array(allowEntry, { maxLength: 6 }),
  deny: fc.array(denyEntry, { maxLength: 2 }),
});

test("decide agrees with the model on every request", () => {
  fc.assert(
    fc.property(anyRule, (rule) => {
      const parsed = parseRule(rule);
      expect(universe.find((one) => decide(parsed, one).allowed !== ruleAllows(rule, one))).toBeUndefined();
    }),
    runs(60),
  );
});

test("narrowing is granted if and only if no request escapes, and its example does escape", () => {
  const verdicts = { granted: 0, refused: 0 };
  fc.assert(
    fc.property(allowEntry, fc.array(allowEntry, { maxLength: 10, size: "max" }), (child, parent) => {
      const gap = new Cover(parseEntries(parent, "allow")).gapIn(parseEntry(child, "allow"));
      const escapes = (request) => entryMatches(child, request) && !listMatches(parent, request);
      verdicts[gap ? "refused" : "granted"]++;
      expect(gap !== undefined).toBe(universe.some(escapes));
      if (gap) expect(escapes({ ...gap, segments: gap.path.split("/").filter(Boolean) })).toBe(true);
    }),
    runs(1500),
  );
  expect(Math.min(verdicts.granted, verdicts.refused)).toBeGreaterThan(300);
});

test("no link in a chain of re-issues allows more, or lives longer, than the one before", async () => {
  const wish = fc.record({
    limitAllow: fc.option(fc.array(allowEntry, { minLength: 1, maxLength: 2 })),
    extraDeny: fc.array(denyEntry, { maxLength: 1 }),
    expiresIn: fc.integer({ min: 1, max: 2000 }),
  });
  let links = 0;
  await fc.assert(
    fc.asyncProperty(anyRule, fc.array(wish, { minLength: 4, maxLength: 8 }), async (rule, wishes) => {
      let parent = {
        subject: "a/b",
        rule: parseRule(rule),
        expiresAt: 999,
        lineage: lineageOf("credentials"),
        bindings: {},
      };
      for (const { limitAllow, extraDeny, expiresIn } of wishes) {
        const before = formatRule(parent.rule);
        const reissue = () =>
          narrow(
            parent,
            {
              limitAllow: limitAllow && parseEntries(limitAllow, "allow"),
              extraDeny: parseEntries(extraDeny, "deny"),
              expiresIn,
            },
            { now: 0, defaultLifetime: 60, maxLifetime: 5000 },
          );
        if (
          limitAllow &&
          universe.some((one) => listMatches(limitAllow, one) && !listMatches(before.allow, one))
        ) {
          await expect(reissue()).rejects.toThrow("goes beyond");
          continue;
        }
        const child = await reissue();
        const after = formatRule(child.rule);
        expect(universe.find((one) => ruleAllows(after, one) && !ruleAllows(before, one))).toBeUndefined();
        expect(child.expiresAt).toBeLessThanOrEqual(parent.expiresAt);
        parent = { ...child, id: `link${links++}` };
      }
    }),
    runs(40),
  );
  expect(links).toBeGreaterThan(30);
});

test("a rule judged to be within another allows nothing that the other refuses", async () => {
  let within = 0;
  await fc.assert(
    fc.asyncProperty(
      fc.array(allowEntry, { minLength: 1, maxLength: 2 }),
      anyRule,
      anyRule,
      async (allow, some, other) => {
        const rule = { allow, deny: some.deny };
        const bound = { allow: [...other.allow, ...allow.slice(1), ...some.allow], deny: other.deny };
        if (await beyondRule(parseRule(rule), parseRule(bound))) return;
        within++;
        expect(universe.find((one) => ruleAllows(rule, one) && !ruleAllows(bound, one))).toBeUndefined();
      },
    ),
    runs(600),
  );
  expect(within).toBeGreaterThan(100);
});

test("a comparison of ASCII rules always decides, and rightly", async () => {
  const verdicts = { within: 0, beyond: 0 };
  await fc.assert(
    fc.asyncProperty(anyRule, anyRule, fc.boolean(), async (rule, other, wide) => {
      const bound = { allow: [...other.allow, ...(wide ? rule.allow : [])], deny: other.deny };
      const { verdict, example, reason } = await compareRules(parseRule(rule), parseRule(bound));
      const escapes = (one) => ruleAllows(rule, one) && !ruleAllows(bound, one);
      expect(verdict).not.toBe("undecided");
      verdicts[verdict]++;
      if (isDetour(reason)) return;
      if (example)
        expect(
          escapes({ ...example, segments: example.path.split("/").filter(Boolean).map(decodeURIComponent) }),
        ).toBe(true);
      else expect(universe.find(escapes)).toBeUndefined();
    }),
    runs(200),
  );
  expect(Math.min(verdicts.within, verdicts.beyond)).toBeGreaterThan(40);
});

/** picomatch's answer. Characters that are syntax in a glob reach it as control characters, or escaped. */
function globMatches(prefix, suffix, actual) {
  const signs = '/\\!"$()*?[]^{|}';
  const plain = (text) =>
    text.replace(/./g, (one) => (signs.includes(one) ? String.fromCharCode(0x0e + signs.indexOf(one)) : one));
  const glob = `${plain(prefix)}*${plain(suffix)}`.replace(/[.+@]/g, "\\$&");
  return picomatch.makeRe(glob, { dot: true, fastpaths: false }).test(plain(actual));
}

test("matching, containment and picomatch read every permitted character alike", () => {
  const text = fc.string({
    unit: fc.constantFrom(..."aA0 é😀!\"#$%&'()*+,-.:;<=>?@[]^_`{|}~"),
    maxLength: 3,
  });
  const filler = fc.string({ unit: fc.constantFrom(..."a.+ é$(!😀*"), maxLength: 2 });
  fc.assert(
    fc.property(text, text, filler, text, (prefix, suffix, middle, other) => {
      const pattern = segmentOf(prefix, suffix);
      for (const actual of [prefix + middle + suffix, other + suffix, prefix + other, other]) {
        if (["", ".", ".."].includes(actual)) continue;
        const expected = globMatches(prefix, suffix, actual);
        expect(segmentFits(pattern, actual)).toBe(expected);
        expect(segmentContains(pattern, segmentOf(actual))).toBe(expected);
      }
    }),
    runs(5000),
  );
});

test("the index for long lists finds the same entries as a scan", async () => {
  const word = fc.string({ unit: fc.constantFrom("a", "a", "a", "b", "é", "%2A"), maxLength: 2 });
  const segment = fc.tuple(word, fc.constantFrom("*", "*", "a"), word).map((parts) => parts.join(""));
  const entry = fc
    .array(segment, { minLength: 1, maxLength: 4 })
    .chain((parts) =>
      fc.constantFrom("allow", "deny").map((list) => parseEntry(`all:/${parts.join("/")}`, list)),
    );
  await fc.assert(
    fc.asyncProperty(
      fc.array(entry, { maxLength: 80, size: "max" }),
      fc.tuple(entry, entry, entry),
      async (entries, asked) => {
        // One index answers them all, so that no answer may depend on the one before.
        const texts = (find) => asked.map(({ path }) => find(path).map(({ text }) => text));
        expect(texts(await paced((spend) => indexed(entries, spend)))).toEqual(texts(scanning(entries)));
      },
    ),
    runs(500),
  );
});
