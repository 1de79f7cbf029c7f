// Each limit admits its largest legal value, and refuses the next with a message that names it.

import { expect, test } from "vitest";
import { joinRules } from "../../src/access/roles.js";
import { MAX_LIST_BYTES } from "../../src/access/rules/entry.js";
import { widestEntry } from "../../src/access/workloads/template.js";

const entryOf = (length, start = "read:/") => start.padEnd(length, "a");

test("the bytes in a user's list and their roles' together", () => {
  const join = (ownBytes) =>
    joinRules({ allow: [entryOf(ownBytes)], deny: [] }, [
      { accessRule: { allow: [entryOf(MAX_LIST_BYTES - 100)], deny: [] } },
    ]);
  expect(join(100).allow).toHaveLength(2);
  expect(() => join(101)).toThrow("KiB together");
});

test("the length of a workload's entry that has a {claim}", () => {
  const claims = `read:${`/{${"c".repeat(100)}}`.repeat(4)}/`;
  expect(widestEntry(entryOf(512, claims)).text).toHaveLength(512);
  expect(() => widestEntry(entryOf(513, claims))).toThrow("longer than 512 characters");
});
