// When a secret is fetched, sent and masked, by a clock that the test moves.

import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { additionsOf } from "../../src/gateway/additions.js";
import { HiddenSecrets, MOST_HIDDEN } from "../../src/gateway/secrets/hidden.js";
import { SecretKeeper } from "../../src/gateway/secrets/keeper.js";
import { storedSource } from "../../src/gateway/secrets/source.js";
import { systemClock } from "../../src/support/clock.js";
import { explain } from "../../src/support/errors.js";

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const additions = additionsOf("", [{ name: "x-key", value: "{secret}" }]);
const nth = (count) => `secret-${count}-of-many`;
const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const never = () => new Promise(() => {});
const down = () => Promise.reject(new Error("it is down"));

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Each fetch gives the next secret, unless `state.fault` is set. */
function keeping({ lifetimeMs = HOUR, expires = true, source } = {}) {
  const state = { fetches: 0, fault: undefined, lines: [] };
  const hidden = new HiddenSecrets(systemClock, () => {});
  async function fetch(signal) {
    const value = nth(++state.fetches);
    await state.fault?.(signal);
    return { value, lifetimeMs, expires };
  }
  const options = {
    ...{ name: "acme/api", additions, hidden, clock: systemClock },
    source: source ?? { field: "test", timeoutMs: 10 * SECOND, fetch },
    observer: { fault: (error) => state.lines.push(explain(error)), warn: (line) => state.lines.push(line) },
  };
  const keeper = new SecretKeeper(options);
  const credential = async (from = keeper) => from.ready(() => {}) ?? from.obtain(() => {});
  const sent = (from) => credential(from).then(({ headers }) => headers["x-key"], explain);
  return Object.assign(state, { keeper, options, hidden, credential, sent });
}

test("it fetches nothing until asked, once for all who wait, and renews early without holding anyone up", async () => {
  const kept = keeping();
  await pass(HOUR);
  expect(kept.fetches).toBe(0);
  expect(await Promise.all([kept.sent(), kept.sent(), kept.sent()])).toEqual([nth(1), nth(1), nth(1)]);
  await pass(44 * MINUTE);
  expect([await kept.sent(), kept.fetches]).toEqual([nth(1), 1]);
  await pass(2 * MINUTE);
  kept.fault = () => new Promise((resolve) => setTimeout(resolve, SECOND));
  expect([await kept.sent(), await kept.sent(), kept.fetches]).toEqual([nth(1), nth(1), 2]);
  await pass(SECOND);
  expect(await kept.sent()).toBe(nth(2));
});

test("it counts the time for which the machine slept", async () => {
  const kept = keeping();
  await kept.sent();
  vi.setSystemTime(Date.now() + HOUR);
  expect(await kept.sent()).toBe(nth(2));
});

test("while the source is down it sends the old secret until that expires, and asks at a limited rate", async () => {
  const kept = keeping();
  await kept.sent();
  kept.fault = down;
  for (let second = 1; second < 3600; second++) {
    await pass(SECOND);
    expect(await kept.sent()).toBe(nth(1));
  }
  expect(kept.fetches).toBeLessThan(40);
  expect(kept.lines).toEqual([
    "the secret of acme/api could not be renewed, so the old one is still used (test: it is down)",
  ]);
  await pass(SECOND);
  await expect(kept.credential()).rejects.toMatchObject({
    status: 502,
    cause: { message: "test: it is down" },
  });
  kept.fault = undefined;
  await pass(30 * SECOND);
  expect(await kept.sent()).toBe(nth(kept.fetches));
});

test("a source that hangs is stopped, and holds a request up only briefly if there is an old secret", async () => {
  const kept = keeping();
  let stopped;
  kept.fault = (signal) => {
    stopped = signal;
    return never();
  };
  const first = kept.sent();
  await pass(10 * SECOND);
  expect([await first, stopped.aborted]).toEqual([
    expect.stringContaining("(test: it took over 10 s)"),
    true,
  ]);
  kept.fault = undefined;
  await pass(SECOND);
  await kept.sent();
  kept.fault = never;
  await pass(58 * MINUTE);
  const late = kept.sent();
  await pass(3 * SECOND);
  expect(await late).toBe(nth(2));
});

test("when a Worker cancels the request that was fetching, one of those that wait takes over", async () => {
  const kept = keeping();
  kept.fault = never;
  kept.sent();
  // A cancelled request's timers never fire.
  vi.clearAllTimers();
  kept.fault = undefined;
  const waiting = Promise.all([kept.sent(), kept.sent()]);
  await pass(11 * SECOND);
  expect([await waiting, kept.fetches]).toEqual([[nth(2), nth(2)], 2]);
});

test("a 401 causes one new fetch, and one for an earlier secret causes none", async () => {
  const kept = keeping();
  const first = await kept.credential();
  kept.keeper.rejected(first);
  expect(kept.lines).toEqual(["the upstream acme/api answered 401 to the secret from test"]);
  kept.keeper.rejected(await kept.credential());
  expect(await kept.sent()).toBe(nth(2));
  await pass(10 * SECOND);
  kept.keeper.rejected(first);
  expect(await kept.sent()).toBe(nth(2));
  kept.keeper.rejected(await kept.credential());
  expect(await kept.sent()).toBe(nth(3));
});

test.each([5 * MINUTE, HOUR, 24 * HOUR])(
  "endless 401s push no secret out of the mask within its %d ms",
  async (lifetimeMs) => {
    const kept = keeping({ lifetimeMs });
    const fetchedAt = new Map();
    for (let ms = 0; ms < 3 * lifetimeMs; ) {
      kept.keeper.rejected(await kept.credential());
      await pass(0);
      if (!fetchedAt.has(kept.fetches)) fetchedAt.set(kept.fetches, ms);
      for (const [count, at] of fetchedAt)
        if (ms < at + lifetimeMs && !kept.hidden.mask.isIn(nth(count))) expect.unreachable(nth(count));
      const stepMs = Math.max(5 * SECOND, (ms - fetchedAt.get(kept.fetches)) / 8);
      await pass(stepMs);
      ms += stepMs;
    }
    expect(kept.fetches).toBeGreaterThan(6);
  },
);

test("a secret leaves the mask once it has expired, or if its expiry is unknown, once too many have followed it", async () => {
  for (const [expires, masked] of [
    [true, 2],
    [false, MOST_HIDDEN],
  ]) {
    const kept = keeping({ expires });
    const all = [];
    for (let hour = 0; hour < 20; hour++, await pass(HOUR)) all.push(await kept.sent());
    expect(all.filter((secret) => kept.hidden.mask.isIn(secret))).toEqual(all.slice(-masked));
  }
});

test("an open stream masks a secret that was fetched in the middle of its copy", async () => {
  const kept = keeping();
  await kept.sent();
  const filter = kept.hidden.mask.filter();
  const push = (text) => Buffer.from(filter.push(Buffer.from(text))).toString();
  const start = push(`a ${nth(2).slice(0, 9)}`);
  await pass(HOUR);
  await kept.sent();
  expect(start + push(`${nth(2).slice(9)} b ${nth(1)}\n`)).toBe(`a ${"*".repeat(16)} b ${"*".repeat(16)}\n`);
});

test("after a reload it asks again, and falls back on the earlier secret", async () => {
  const kept = keeping();
  await kept.sent();
  const next = new SecretKeeper({
    ...kept.options,
    additions: additionsOf("", [{ name: "x-key", value: "v2 {secret}" }]),
  });
  next.inherit(kept.keeper);
  kept.fault = down;
  expect([await kept.sent(next), kept.fetches]).toEqual([`v2 ${nth(1)}`, 2]);
});

test("a file's change is sent within 5 s, even by an idle gateway, and its loss changes nothing", async () => {
  let reread = async () => nth(2);
  const kept = keeping({
    source: storedSource({ field: "secretFile", initial: nth(1), reread: () => reread() }),
  });
  expect(await kept.sent()).toBe(nth(1));
  await pass(5 * SECOND);
  expect(await kept.sent()).toBe(nth(2));
  reread = down;
  for (let day = 0; day < 9; day++, await pass(24 * HOUR)) expect(await kept.sent()).toBe(nth(2));
  await kept.sent();
  reread = async () => `"${nth(3)}"`;
  await pass(5 * SECOND);
  expect(await kept.sent()).toBe(`"${nth(3)}"`);
  expect(kept.lines).toEqual([
    expect.stringContaining("could not be renewed"),
    expect.stringContaining("a quote"),
  ]);
});
