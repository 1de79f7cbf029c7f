import fc from "fast-check";
import { expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries } from "../../src/access/rules/entry.js";
import { learn } from "../../src/tools/learn/learn.js";

const callOf = (text) => {
  const [method, path, sla] = text.split(" ");
  return { method, path, sla, count: 1 };
};
const learned = (texts, more) => learn(texts.map(callOf), { maxEntries: 256, ...more });
const times = (count, text) => Array.from({ length: count }, (_, index) => text(index));
const LENIENT = { ambiguousPaths: "every-reading" };

test.each([
  ["one entry for a verb's methods", ["GET /a/1", "HEAD /a/1/", "POST /"], ["read:/a/1", "write:/"]],
  ["all for the three verbs", ["GET /a", "PUT /a", "DELETE /a"], ["all:/a"]],
  ["an SLA that was always stated", ["GET /a dev", "GET /b dev", "GET /b"], ["read:/a:dev", "read:/b"]],
  ["a star and a colon as text", ["GET /a/*", "POST /m:run"], ["read:/a/%2A", "write:/m%3Arun"]],
  ["one spelling of an escape", ["GET /caf%c3%a9", "GET /café"], ["read:/caf%C3%A9"]],
])("learns %s", (_, calls, allow) => {
  expect(learned(calls)).toEqual({ allow, notes: [] });
});

test.each([
  ["an encoded slash", "GET /c/src%2Fa.js", ["read:/c/src*a.js", "read:/c/src/a.js"]],
  ["a secret that the log hid", "GET /bot[secret]/send", ["read:/bot*/send"]],
  ["a path longer than an entry", `GET /files/${"x".repeat(300)}`, ["read:/files/*"]],
])("says where it cannot be exact: %s", (_, call, allow) => {
  expect(learned([call])).toEqual({ allow, notes: [expect.stringContaining(`${allow[0]} allows more`)] });
});

test("needs a verb for an unusual method", () => {
  expect(() => learned(["PROPFIND /a"])).toThrow("--extra-methods");
  expect(learned(["PROPFIND /a"], { extraMethods: { PROPFIND: "read" } }).allow).toEqual(["read:/a"]);
});

test("generalises ids only when asked", () => {
  const calls = [
    "GET /issues/7/comments",
    "GET /issues/8/comments",
    "PUT /commits/0123456789abcdef01",
    "GET /v1/me",
  ];
  expect(learned(calls).allow).toHaveLength(4);
  const { allow, notes } = learned(calls, { generalize: true });
  expect(allow).toEqual(["read:/issues/*/comments", "read:/v1/me", "write:/commits/*/**"]);
  expect(notes).toHaveLength(2);
});

test("stays exact up to 256 entries, and past that widens only where the paths are many", () => {
  const others = ["GET /pulls/1", "GET /pulls/2", "POST /issues/1/comments"];
  const comments = (count) => times(count, (index) => `GET /issues/${index}/comments`);
  expect(learned([...others, ...comments(253)]).allow).toHaveLength(256);
  expect(learned([...others, ...comments(254)])).toEqual({
    allow: ["read:/issues/*/comments", "read:/pulls/1", "read:/pulls/2", "write:/issues/1/comments"],
    notes: [
      "read:/issues/*/comments allows more than was seen: it stands for 254 entries, to keep within 256",
    ],
  });
  expect(learned([...others, ...times(300, (index) => `GET /files/shop/d${index}/f${index}`)]).allow).toEqual(
    ["read:/files/shop/*", "read:/pulls/1", "read:/pulls/2", "write:/issues/1/comments"],
  );
});

test("widens no verb to fit", () => {
  expect(() => learned(["GET /a", "PUT /a"], { maxEntries: 1 })).toThrow("2 combinations");
});

test("keeps within the bytes of a list", () => {
  const { allow } = learned(
    times(100, (index) => `GET /files/${index}${encodeURIComponent("é".repeat(200))}`),
  );
  expect(allow).toEqual(["read:/files/*/**"]);
});

test("any learned rule is valid, fits, allows every call, and says where it allows more", () => {
  const segment = fc.constantFrom(
    "a",
    "b",
    "7",
    "8",
    "*",
    "a:b",
    "x%2Fy",
    "v;1",
    "%C3%A9",
    "",
    "z".repeat(130),
  );
  const call = fc.record({
    method: fc.constantFrom("GET", "PUT", "DELETE"),
    path: fc.array(segment, { maxLength: 4 }).map((segments) => `/${segments.join("/")}`),
    sla: fc.constantFrom(undefined, "dev"),
  });
  const anything = { allow: parseEntries(["all:*"], "allow"), deny: [] };
  const allowedCalls = fc.array(
    call.filter((one) => decide(anything, one, LENIENT).allowed),
    { minLength: 1, maxLength: 40, size: "max" },
  );
  const property = fc.property(
    allowedCalls,
    fc.integer({ min: 8, max: 80 }),
    fc.boolean(),
    (calls, maxEntries, generalize) => {
      const { allow, notes } = learn(calls, { maxEntries, generalize });
      const rule = { allow: parseEntries(allow, "allow"), deny: [] };
      expect(allow.length).toBeLessThanOrEqual(maxEntries);
      expect(calls.filter((one) => !decide(rule, one, LENIENT).allowed)).toEqual([]);
      expect(new Set(notes.map((note) => note.split(" ")[0]))).toEqual(
        new Set(allow.filter((entry) => entry.includes("*"))),
      );
    },
  );
  fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 150 });
});
