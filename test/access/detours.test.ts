// Comparing rules, held to what a check really decides: with tRPC's and git's other paths, and under each protocol.

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { compareRules } from "../../src/access/containment/compare.js";
import { beyondRule } from "../../src/access/containment/excess.js";
import { decide } from "../../src/access/rules/decide.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { createProtocol, firstRefused, translateRequest } from "../../src/guard/protocols/judge.js";
import { asAdmin, ok, PASSWORD, refused } from "../support/api.js";
import { runs } from "../support/effort.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";

const rule = (allow, deny = []) => parseRule({ allow: [allow].flat(), deny: [deny].flat() });

test.each([
  ["read:acme", "all:/trpc/admin.*", "/trpc/acme/admin.x"],
  ["read:acme/shop", "all:/trpc/admin.keys", "/trpc/acme/shop/admin.keys"],
  ["read:/api/TRPC/v1/*", "all:/api/trpc/admin.keys", "/api/TRPC/v1/admin.keys"],
  ["read:acme", "all:/*/admin.keys", "/trpc/acme/admin.keys"],
  ["read:/api/*/a/b/*.keys", "all:/api/trpc/admin.keys", "/api/trpc/a/b/admin.keys"],
  ["read:acme/payroll", "all:acme/payroll.git", "/x/acme/payroll"],
  ["write:/git/acme/payroll", "all:/git/acme/PAYROLL.GIT", "/git/acme/payroll"],
  ["read:/git/acme/payroll", "all:/git/acme/payroll.*", "/git/acme/payroll"],
  ["read:/git/acme/*l", "all:/git/acme/pay*.git", "/git/acme/payxl"],
  ["read:/git/café", "all:/git/café.git", "/git/caf%C3%A9"],
  ["read:/trpc/x/payroll", "all:/trpc/payroll.git", "/trpc/x/payroll"],
])("%s goes round %s, as by %s, until it repeats that entry", async (allowed, denied, path) => {
  const bound = rule("all:*", denied);
  const text = bound.deny[0].text;
  expect(await beyondRule(rule(allowed), bound)).toContain(`the deny entry '${text}', since a `);
  expect(await compareRules(rule(allowed), bound)).toMatchObject({ verdict: "beyond", example: { path } });
  expect(await beyondRule(rule(allowed, denied), bound)).toBeUndefined();
});

test("a batch at a server below trpc, such as a tenant's, is a detour too", async () => {
  const [key, manager] = [
    rule(["read:acme/shop", "read:/trpc/*.keys"]),
    rule("all:*", "all:/trpc/acme/admin.*"),
  ];
  const batch = { method: "GET", path: "/trpc/acme/shop/my.keys,admin.keys?batch=1" };
  expect([decide(key, batch).allowed, decide(manager, batch).allowed]).toEqual([true, false]);
  expect(await beyondRule(key, manager)).toContain("repeat that deny entry");
  expect(await compareRules(key, manager)).toMatchObject({ verdict: "undecided" });
});

test.each([
  ["read:acme/shop", "all:/projects/acme/secret"],
  ["all:acme/shop", "all:acme/secret"],
  ["all:acme", "all:globex"],
  ["all:acme", "all:/system/*"],
  ["read:/orders/*/items", "all:/orders/*/card"],
  ["read:/trpc/post.*", "all:/trpc/admin.*"],
  ["read:/trpc/acme/post.*", "all:/trpc/acme/admin.*"],
  ["read:acme", "write:/trpc/admin.*"],
  ["all:acme/shop", "all:acme/payroll.git"],
  ["delete:/git/payroll", "all:/git/payroll.git"],
])("%s needs no mention of %s", async (allowed, denied) => {
  expect(await beyondRule(rule(allowed), rule("all:*", denied))).toBeUndefined();
});

const NAMES = ["trpc", "a", "b"];
const paths = [[]];
for (const path of paths) if (path.length < 4) paths.push(...NAMES.map((name) => [...path, name]));

const asked = (method, target, type) => ({
  method,
  target,
  header: (name) => (name === "content-type" ? type : undefined),
  headerNames: ["content-type"],
});
const under = async (name, endpoint, request) => {
  const translation = await translateRequest(createProtocol(name, endpoint), request);
  return { name, target: request.target, refusal: (rule) => firstRefused(translation, { rule, policy: {} }) };
};
const plain = (target, policy = {}) => ({
  target,
  refusal(rule) {
    const decision = decide(rule, { method: "GET", path: target }, policy);
    return decision.allowed ? undefined : decision;
  },
});
/** Each has a `refusal`, which is the real check's. */
const requests = await Promise.all(
  paths.slice(1).flatMap((segments) => {
    const [path, mount] = [`/${segments.join("/")}`, segments.slice(0, -1)];
    return [
      plain(path),
      plain(`${path}.git`),
      plain(`${path}%2Fa`, { ambiguousPaths: "every-reading" }),
      plain(`${path},b?batch=1`),
      under("git", [], asked("GET", `${path}/info/refs?service=git-upload-pack`)),
      under(
        "git",
        [],
        asked("POST", `${path}.git/git-receive-pack`, "application/x-git-receive-pack-request"),
      ),
      under("trpc", mount, asked("GET", `${path},b?batch=1`)),
    ];
  }),
);

const segment = fc.constantFrom("trpc", "trpc", "t*", "a", "a", "b", "*");
const last = fc.constantFrom("a", "b", "a*", "a.git", "a.*", "*.git", "*t", "trpc", "**");
const entry = fc
  .tuple(fc.constantFrom("all:/", "all:/", "read:/", "all:"), fc.array(segment, { maxLength: 3 }), last)
  .map(([start, segments, end]) => start + [...segments, end].join("/"));
const entries = (minLength) => fc.array(entry, { minLength, maxLength: 2 });

/** The two cases that the rules' reference says are left out. */
function isLeftOut({ target }, denial) {
  const segments = denial.replace(/^\w+:|\/\*\*$/g, "").split("/");
  const isScopeOfOneName = segments.length === 1;
  return isScopeOfOneName || (target.includes("?batch") && !segments.slice(0, -1).includes("trpc"));
}

test("a rule that is judged to lie within another passes no real check that the other fails", async () => {
  const seen = { within: 0, detours: 0 };
  await fc.assert(
    fc.asyncProperty(entries(1), entries(0), entry, async (allow, deny, denial) => {
      const [own, bound] = [rule(allow, deny), rule("all:*", denial)];
      const excess = await beyondRule(own, bound);
      const { verdict, example } = await compareRules(own, bound);
      if (excess?.includes("repeat that")) seen.detours++;
      if (example) {
        const asGit = await under(
          "git",
          [],
          asked("GET", `${example.path}/info/refs?service=git-upload-pack`),
        ).catch(() => undefined);
        const escapes = ({ refusal }) => !refusal(own) && refusal(bound);
        if (example.method === "GET")
          expect([plain(example.path), asGit ?? []].flat().some(escapes)).toBe(true);
      }
      if (excess === undefined) expect(verdict).toBe("within");
      if (verdict !== "within") return;
      seen.within++;
      const escaping = requests.find(
        (request) => !isLeftOut(request, denial) && !request.refusal(own) && request.refusal(bound),
      );
      expect(escaping).toBeUndefined();
    }),
    runs(600),
  );
  expect(Math.min(seen.within, seen.detours * 5)).toBeGreaterThan(200);
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const taper = sharedTaper(runtime);

  test.each([
    ["all:/trpc/admin.*", "read:acme"],
    ["all:/git/acme/payroll.git", "read:acme/payroll"],
  ])("a manager who is denied %s must repeat that for a key, user or role with %s", async (deny, allow) => {
    const manager = await taper.child(asAdmin, { limitAllow: ["all:acme", "read:/trpc/*"], extraDeny: deny });
    for (const [collection, more] of [["apikeys"], ["users", { password: PASSWORD }], ["roles"]]) {
      const put = (accessRule) =>
        taper.put(`/${collection}/acme/made-${allow.length}`, manager, { accessRule, ...more });
      await refused(put({ allow }), 403, `the deny entry '${deny}'`);
      await ok(put({ allow, deny }), 201);
    }
  });
});
