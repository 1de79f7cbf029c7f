// A route reads a rule with other functions than the settings and commands do. They must agree.

import { expect, test } from "vitest";
import { parseRule, parseRuleAsync } from "../../src/access/rules/rule.js";
import { readRule, ruleSchema } from "../../src/access/schemas.js";
import { readTemplate, templateSchema } from "../../src/access/workloads/definition.js";
import { fields, validate } from "../../src/support/schema.js";
import { countingTicks } from "../support/ticks.js";

const longList = (stem, letters = 30) =>
  Array.from({ length: 256 }, (_, i) => `read:/${stem}${i}${"/%C3%A9".repeat(letters)}`);
const blocking = (schema) => (accessRule) =>
  validate(fields({ accessRule: schema }), { accessRule }).accessRule;
const READERS = [
  ["a request's rule", readRule, blocking(ruleSchema)],
  ["a workload's template", readTemplate, blocking(templateSchema)],
];

test.each([...READERS, ["a stored rule", parseRuleAsync, parseRule]])(
  "reading %s yields to the event loop only for a large list, and gives the same result",
  async (_, read, readBlocking) => {
    for (const [rule, yields] of [
      [{ allow: longList("a"), deny: [] }, true],
      [{ allow: [], deny: longList("d") }, true],
      [{ allow: ["all:acme", "ALL:acme"], deny: ["read:acme/x"] }, false],
    ]) {
      const { result, ticks } = await countingTicks(() => read(rule));
      expect(result).toEqual(readBlocking(rule));
      expect(ticks > 0).toBe(yields);
    }
  },
);

test.each(READERS)("an error in %s names the list", async (_, read, readBlocking) => {
  for (const [rule, message] of [
    [{ allow: ["nonsense"] }, "accessRule.allow: invalid entry 'nonsense'"],
    [{ deny: ["read:a:gold"] }, "accessRule.deny: invalid entry 'read:a:gold'"],
    [{ deny: longList("d", 40) }, "accessRule.deny: with their escapes, the entries take more than 64 KiB"],
  ]) {
    await expect(read(rule)).rejects.toThrow(message);
    expect(() => readBlocking(rule)).toThrow(message);
  }
});
