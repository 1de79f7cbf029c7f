// What rules cost in memory and in ticks of the event loop. Times are the benchmark's business.

import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { beyondAllowList, beyondRule } from "../../src/access/containment/excess.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { KeyChecker, newKeySecret } from "../../src/issuer/authentication/key-checker.js";
import { parseJson } from "../../src/support/json.js";
import { OpenedCache } from "../../src/token/opened-cache.js";
import { launch, succeeds } from "../support/processes.js";
import { ROOT } from "../support/scratch.js";
import { countingTicks } from "../support/ticks.js";

const MEGABYTE = 1024 * 1024;
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const segment = (i) => `${(i % 36).toString(36)}*${(Math.floor(i / 36) % 1296).toString(36)}`;
const largeList = (name) =>
  times(256, (i) => `all:/${name}${i}/${times(47, (depth) => segment(47 * i + depth)).join("/")}`);
const largeRule = (name) => ({ allow: largeList(name), deny: largeList(`not-${name}`) });

async function retained(rules, padTo) {
  const script = join(ROOT, "test/support/retained.js");
  const input = JSON.stringify({ rules, padTo });
  return JSON.parse(await succeeds(launch(process.execPath, ["--expose-gc", script], { input })));
}

describe("memory", () => {
  test("sizeOf is at least what parsed rules keep alive, and not many times that", async () => {
    const { bytes, estimate } = await retained(times(6, (i) => largeRule(`held${i}-`)));
    expect(estimate).toBeGreaterThan(bytes);
    expect(estimate).toBeLessThan(4 * bytes);
  });

  test.each(["allow", "deny"])("sizeOf covers %s entries with escapes too", async (list) => {
    const letter = (i) => String.fromCodePoint(0xac00 + (i % 11_000));
    const entry = (i) =>
      `all:/${times(41, (depth) => `${letter(41 * i + depth)}é*\u0301${letter(i)}`).join("/")}`;
    const { bytes, estimate } = await retained([{ [list]: times(500, entry) }]);
    expect(estimate).toBeGreaterThan(bytes);
  });

  test("an entry keeps none of its padding alive", async () => {
    const allow = times(100, (i) => `read:/a-segment-of-its-own-${i}`);
    expect((await retained([{ allow }], 250_000)).bytes).toBeLessThan(2 * MEGABYTE);
  });

  const rules = { small: parseRule({ allow: ["read:a"], deny: [] }), large: parseRule(largeRule("a")) };

  test.each([
    ["small", 5000, true],
    ["large", 20, false],
  ])("with %s rules, the first of %i opened tokens is still held: %s", (size, count, held) => {
    const cache = new OpenedCache();
    const texts = times(count, (i) => String(i).padStart(400, "t"));
    const token = {
      rule: rules[size],
      lineage: { credentialId: "a", keyAndPairIds: [], ancestorIds: ["b"] },
      bindings: {},
    };
    for (const text of texts.flatMap((one) => [one, one])) cache.offer(text, token);
    expect(cache.get(texts.at(-1))).toBe(token);
    expect(cache.get(texts[0]) === token).toBe(held);
  });

  test.each([
    ["small", { allow: ["read:a"], deny: [] }, 10],
    ["large", largeRule("a"), 11],
  ])("ten API keys with %s rules all work, and stay only while they fit", async (_, accessRule, expected) => {
    let reads = 0;
    const find = async () => ({ id: `${reads++}`, comment: "", allowedIps: [], groups: [], accessRule });
    const checker = new KeyChecker(
      { findBySecret: find },
      undefined,
      { anyRevoked: () => false },
      { now: () => 0 },
    );
    const secrets = times(10, newKeySecret);
    for (const secret of [...secrets, secrets[9], secrets[0]]) {
      expect((await checker.check(secret, undefined)).rule.allow).toHaveLength(accessRule.allow.length);
    }
    expect(reads).toBe(expected);
  });

  test("nested values count towards the limit, and text that looks like them does not", () => {
    expect(() => parseJson(`${"[".repeat(11)}${"]".repeat(11)}`, 10)).toThrow("more than 10 values");
    expect(() => parseJson(`[${"0,".repeat(11)}0]`, 10)).toThrow("more than 10 values");
    expect(() => parseJson(`["${"[,".repeat(11)}`, 10)).toThrow("not valid JSON");
    const text = '\\"[{,'.repeat(11);
    expect(parseJson(JSON.stringify([text]), 10)).toEqual([text]);
  });
});

describe.each([
  ["rules", beyondRule],
  ["allow lists", (rule, bound) => beyondAllowList(rule.allow, bound.allow)],
])("a comparison of %s", (_, compare) => {
  test("yields to the event loop when they are large", async () => {
    const rule = parseRule({ allow: [...largeList("a").slice(1), "read:/last"], deny: [] });
    const bound = parseRule({ allow: largeList("a"), deny: [] });
    const { result, ticks } = await countingTicks(() => compare(rule, bound));
    expect(result).toBe("'read:/last' would permit 'GET /last'");
    expect(ticks).toBeGreaterThan(5);
  });

  test("does not yield when they are small", async () => {
    const rule = parseRule({ allow: ["read:a"], deny: ["read:a/b"] });
    expect(await countingTicks(() => compare(rule, rule))).toEqual({ result: undefined, ticks: 0 });
  });
});
