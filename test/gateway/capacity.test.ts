import { expect, onTestFinished, test, vi } from "vitest";
import { Capacity } from "../../src/gateway/capacity.js";
import { ByteCollector } from "../../src/support/byte-collector.js";

function capacityOf(limit, clock) {
  const capacity = new Capacity(limit, (limit) => `full at ${limit}`, clock);
  const cut = [];
  /** The first letter of `name` is the subject. */
  function take(name, amount = 1) {
    const hold = capacity.holdFor(name[0], () => cut.push(name));
    hold.take(amount);
    return hold;
  }
  return { capacity, cut, take };
}

test("a lone subject may have all, and gives way until the shares are even", () => {
  const { capacity, cut, take } = capacityOf(5);
  for (const name of ["a1", "a2", "a3", "a4", "a5"]) take(name);
  expect(() => take("a6")).toThrow("full at 5");
  take("b1");
  take("b2");
  expect(() => take("b3")).toThrow("full at 5");
  expect(() => take("a7")).toThrow("full at 5");
  take("c1");
  expect([cut, capacity.used]).toEqual([["a5", "a4", "a3"], 5]);
});

test("the largest request gives way, and can take no more", () => {
  const { capacity, cut, take } = capacityOf(100);
  const [, large] = [take("a1", 10), take("a2", 80), take("a3", 10)];
  take("b1", 15);
  expect(() => large.take(1)).toThrow("gave way");
  large.release(80);
  large.end();
  expect([cut, capacity.used]).toEqual([["a2"], 35]);
});

test("nobody gives way to a request that would then be the largest", () => {
  const { cut, take } = capacityOf(100);
  take("a1", 60);
  expect(() => take("b1", 60)).toThrow("full");
  expect(cut).toEqual([]);
});

test("a lower limit cuts nothing off by itself, and lets in no more", () => {
  const { capacity, cut, take } = capacityOf(4);
  for (const name of ["a1", "a2", "a3", "a4"]) take(name);
  capacity.limit = 2;
  expect(() => take("a5")).toThrow("full at 2");
  take("b1");
  expect([cut, capacity.used]).toEqual([["a4"], 4]);
});

function withHeartbeats(limit) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  return capacityOf(limit, { elapsed: () => Date.now() });
}

test("on Workers, a request that was cancelled loses its hold, and one that lives keeps it", () => {
  const { capacity, take } = withHeartbeats(10);
  take("a1", 6);
  // The platform drops a cancelled request's timers.
  vi.clearAllTimers();
  take("a2", 4);
  expect(() => take("a3")).toThrow("full");
  vi.advanceTimersByTime(60_000);
  take("a4", 6);
  expect(capacity.used).toBe(10);
});

test("on Workers, a request that gives way is cut by a timer of its own, which then ends", () => {
  const { cut, take } = withHeartbeats(10);
  take("a1", 10);
  take("b1").end();
  expect(cut).toEqual([]);
  vi.advanceTimersByTime(5000);
  expect([cut, vi.getTimerCount()]).toEqual([["a1"], 0]);
});

test.each(["take", "takeInTurns"])("%s joins more chunks than a call can have arguments", async (take) => {
  const sent = Buffer.from(Array.from({ length: 200_001 }, (_, at) => at % 251));
  const collector = new ByteCollector();
  for (let at = 0; at < sent.length; at++) collector.push(sent.subarray(at, at + 1));
  expect([sent.equals(await collector[take]()), collector.length]).toEqual([true, 0]);
});
