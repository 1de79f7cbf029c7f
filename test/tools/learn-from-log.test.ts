// From the request that a guard allowed, through its line in the log, to a rule and back to the same decision.

import fc from "fast-check";
import { expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { parseEntries } from "../../src/access/rules/entry.js";
import { requestLines } from "../../src/contract/request-log.js";
import { readAuditLog } from "../../src/tools/audit/lines.js";
import { jobCalls } from "../../src/tools/learn/job-calls.js";
import { learn } from "../../src/tools/learn/learn.js";
import { runs } from "../support/effort.js";

const LENIENT = { ambiguousPaths: "every-reading" };
const ruleOf = (allow) => ({ allow: parseEntries(allow, "allow"), deny: [] });
const ANYTHING = ruleOf(["all:*"]);
const NIGHTLY = { subject: "acme/ci", tokenId: "t1", label: "nightly" };

const logOf = (lines) => async (onLine) => {
  await readAuditLog([Buffer.from(lines.join("\n"))], onLine);
  return "the log";
};

async function learnt(requests, settings = {}) {
  const { calls } = await jobCalls(logOf(requestLines(NIGHTLY, requests, 200, 0)), {});
  return learn(calls, { maxEntries: 256, ...settings }).allow;
}

test.each(["/trpc/a,b;v=1?batch=1", "/x%2Fy/trpc/a,b?batch=1", "/api//trpc/a%2Cb?batch=1"])(
  "a rule learnt from the ambiguous batch %s allows it",
  async (path) => {
    const request = { method: "GET", path };
    expect(decide(ruleOf(await learnt([request])), request, LENIENT)).toMatchObject({ allowed: true });
  },
);

test("a learnt rule allows every request that it was learnt from", async () => {
  const piece = fc.constantFrom(
    ...[
      "a",
      "b",
      "7",
      "trpc",
      "users",
      "/",
      "/",
      "/",
      "/",
      ",",
      ".",
      "*",
      ":",
      ";",
      "!",
      "(",
      "{",
      "[secret]",
    ],
    ...["%2F", "%5C", "\\", "%2C", "%3B", "%25", "%252F", "%2541", "%25ff", "%25C3", "%20", "é", "%EF%BB%BF"],
    ...["z".repeat(130), "taper_key_abc"],
  );
  const request = fc.record({
    method: fc.constantFrom("GET", "GET", "PUT", "DELETE"),
    path: fc
      .tuple(fc.array(piece, { maxLength: 9 }), fc.constantFrom("", "?batch=1"))
      .map(([pieces, query]) => `/${pieces.join("")}${query}`),
    sla: fc.constantFrom(undefined, undefined, "dev", "a b"),
  });
  const requests = fc.array(
    request.filter((one) => decide(ANYTHING, one, LENIENT).allowed),
    { minLength: 1, maxLength: 8 },
  );
  const property = fc.asyncProperty(
    requests,
    fc.constantFrom(8, 12, 256),
    fc.boolean(),
    async (sent, maxEntries, generalize) => {
      const rule = ruleOf(await learnt(sent, { maxEntries, generalize }));
      expect(sent.filter((one) => !decide(rule, one, LENIENT).allowed)).toEqual([]);
    },
  );
  await fc.assert(property, runs(200));
});

const call = (subject, path, more) =>
  requestLines({ ...NIGHTLY, subject, tokenId: `${subject}'s`, ...more }, [{ method: "GET", path }], 200, 0);
const pathsIn = async (lines, choice) => (await jobCalls(logOf(lines), choice)).calls.map(({ path }) => path);

test.each(["corp/ci", "acme/intern"])("a label that %s uses too needs a subject beside it", async (other) => {
  const lines = [...call("acme/ci", "/a"), ...call(other, "/b")];
  await expect(pathsIn(lines, { label: "nightly" })).rejects.toThrow(
    `2 subjects have a job with the label 'nightly': 'acme/ci', '${other}'; choose one with --subject`,
  );
  expect(await pathsIn(lines, { label: "nightly", subject: other })).toEqual(["/b"]);
  expect(await pathsIn(lines, { label: "nightly", from: "acme/ci's" })).toEqual(["/a"]);
});

test("a subject alone takes all of its calls, with or without a token", async () => {
  const lines = [
    ...call("acme/ci", "/a"),
    ...call("acme/ci", "/b", { tokenId: undefined }),
    ...call("corp/ci", "/c"),
  ];
  expect(await pathsIn(lines, { subject: "acme/ci" })).toEqual(["/a", "/b"]);
  await expect(pathsIn(lines, { subject: "acme/cj" })).rejects.toThrow("no allowed request of 'acme/cj'");
});
