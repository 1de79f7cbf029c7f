// How a remote guard asks Taper, and what it makes of each kind of answer. The test plays Taper.

import { afterEach, expect, test, vi } from "vitest";
import { createGuard } from "../../../src/guard/remote/index.js";
import { PATIENT } from "../../support/guards.js";

afterEach(() => vi.restoreAllMocks());

const TOKEN = { authorization: "Bearer eyJ.token" };
const principal = {
  subject: "acme/ada",
  organization: "acme",
  name: "ada",
  via: "token",
  accessRule: { allow: ["read:acme"], deny: [] },
};
const yes = (more = {}) =>
  Response.json({ allowed: true, reason: "", principal, cacheMs: 500, trusted: true, ...more });

/** `answer` is given the number of each question, from 1. The guard's clock moves only when told to. */
async function guardAsking(answer) {
  const played = { elapsedMs: 0, asked: 0 };
  const guard = await createGuard({
    url: "http://taper.test",
    timeoutMs: PATIENT,
    clock: { elapsed: () => played.elapsedMs },
    fetch: async () => answer(++played.asked),
  });
  played.check = (headers = TOKEN, peer = "192.0.2.1") =>
    guard.check(new Request("http://service.test/x/acme", { headers }), { peerAddress: () => peer });
  return played;
}

test("Taper's 429 reaches the client with its Retry-After", async () => {
  const { check } = await guardAsking(() =>
    Response.json({ detail: "too many attempts" }, { status: 429, headers: { "retry-after": "7" } }),
  );
  const { refusal } = await check();
  expect([refusal.status, new Headers(refusal.headers).get("retry-after")]).toEqual([429, "7"]);
});

test.each([
  ["once if Taper does not trust it as a proxy", false, 1],
  ["never if Taper trusts it", true, 0],
])("a guard warns %s", async (_, trusted, times) => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  const { check } = await guardAsking(() => yes({ trusted, cacheMs: 0 }));
  await check();
  await check();
  expect(warn.mock.calls).toEqual(Array(times).fill([expect.stringContaining("trustedProxies")]));
});

test("a request does not wait for a question that has used up a third of the timeout", async () => {
  const played = await guardAsking((question) => (question === 1 ? new Promise(() => {}) : yes()));
  played.check();
  await expect.poll(() => played.asked).toBe(1);
  played.elapsedMs = PATIENT / 3 + 1;
  const second = played.check();
  await expect.poll(() => played.asked).toBe(2);
  expect((await second).refusal).toBeUndefined();
});

test("the credentials themselves count towards the 16 MiB that a guard remembers", async () => {
  const played = await guardAsking(() => yes());
  const longToken = (i) => ({ authorization: `Bearer eyJ${"a".repeat(64 * 1024)}${i}` });
  for (let i = 1; i <= 300; i++) await played.check(longToken(i));
  await played.check(longToken(300));
  expect(played.asked, "the newest is remembered").toBe(300);
  await played.check(longToken(1));
  expect(played.asked, "the oldest is not").toBe(301);
});

test("other work runs while the guard parses a large rule", async () => {
  const allow = Array.from({ length: 250 }, (_, i) => `read:/${i}/${"a".repeat(240)}`);
  const answer = await yes({ principal: { ...principal, accessRule: { allow, deny: [] } } }).json();
  let otherWorkRan = false;
  const { check } = await guardAsking(() => {
    setImmediate(() => {
      otherWorkRan = true;
    });
    // Not a Response, since reading one could give way to other work by itself.
    return { status: 200, headers: new Headers(), json: async () => answer };
  });
  expect((await check()).refusal).toBeUndefined();
  expect(otherWorkRan).toBe(true);
});
