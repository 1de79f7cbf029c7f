import { expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { parseRule } from "../../src/access/rules/rule.js";

const get = (allow, deny, path, policy) =>
  decide(parseRule({ allow, deny }), { method: "GET", path }, policy);

test("a refusal of an ambiguous path names the reading that was refused", () => {
  const { reason } = get(["all:*"], ["all:/a/b"], "/a%2Fb", { ambiguousPaths: "every-reading" });
  expect(reason).toBe("denied by 'all:/a/b', where a server reads the path as '/a/b'");
});

test("hundreds of marks on a letter do not hide it from a deny entry", () => {
  const piled = encodeURIComponent(`e${"\u0323".repeat(600)}\u0301`);
  expect(get(["all:*"], ["all:/é*"], `/${piled}`).reason).toMatch(/^denied by/);
});

test.each([
  ["/a/c", "all:/a/*"],
  ["/a/b", "all:/a/b"],
  ["/a%2Fb", "all:/a/b"],
  ["/a/trpc/x/admin.keys", "all:/a/trpc/admin.*"],
  ["/b", undefined],
])("the decision on %s names the entry %s", (path, entry) => {
  const policy = { ambiguousPaths: "every-reading" };
  expect(get(["all:/a/*", "all:/a*"], ["all:/a/b", "all:/a/trpc/admin.*"], path, policy).entry).toBe(entry);
});
