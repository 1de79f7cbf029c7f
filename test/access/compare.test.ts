// How two rules compare, where the property tests leave room: they accept a needless refusal, and "undecided".

import { expect, test } from "vitest";
import { compareRules } from "../../src/access/containment/compare.js";
import { beyondRule } from "../../src/access/containment/excess.js";
import { parseRule } from "../../src/access/rules/rule.js";

const rule = (allow, deny = []) => parseRule({ allow, deny });

test.each([
  ["shorter", "read:/a", "all:/a/b"],
  ["longer", "read:/a/b", "all:/a"],
])(
  "an allow entry whose paths are all %s than a deny entry's does not reach into it",
  async (_, allowed, denied) =>
    expect(await beyondRule(rule([allowed]), rule(["all:*"], [denied]))).toBeUndefined(),
);

test("a wildcard that reaches a deny entry beyond ASCII is shown by an example", async () => {
  expect(await compareRules(rule(["read:/f/c*"]), rule(["all:*"], ["all:/f/café"]))).toMatchObject({
    verdict: "beyond",
    example: { method: "GET", path: "/f/caf%C3%A9" },
  });
});

test("a search that would try too many paths gives up, and says so", async () => {
  const nineDeep = (segment) => `read:${`/${segment}`.repeat(9)}`;
  const padding = Array.from({ length: 250 }, (_, i) => `delete:/p${i}`);
  const own = rule([nineDeep("*")], ["read:/e*/**", ...padding]);
  const bound = rule(["all:*", ...padding], [nineDeep("é*"), ...padding]);
  expect(await compareRules(own, bound)).toEqual({
    verdict: "undecided",
    reason: "the rules are too large to search",
  });
});
