import { expect, test } from "vitest";
import { endOfTick, mapInSlices, paced, slicesOf } from "../../src/support/scheduler.js";
import { countingTicks } from "./ticks.js";

const numbers = (count) => Array.from({ length: count }, (_, i) => i);

test.each([
  ["never, when it is short", 9, 0],
  ["after each slice and at its end, when it is long", 35, 4],
])("paced work yields %s", async (_, thousands, ticks) => {
  const work = async (spend) => {
    for (const _ of numbers(thousands)) await spend(1000);
    return "done";
  };
  expect(await countingTicks(() => paced(work))).toEqual({ result: "done", ticks });
});

test.each([
  ["never, for one slice", 10, 0],
  ["around each of several slices", 25, 4],
])("mapInSlices keeps the order, and yields %s", async (_, count, ticks) => {
  expect(await countingTicks(() => mapInSlices(numbers(count), async (i) => String(i), 10))).toEqual({
    result: numbers(count).map(String),
    ticks,
  });
});

test("slicesOf gives every item once, and yields only between slices", async () => {
  const collect = async () => {
    const slices = [];
    for await (const slice of slicesOf(numbers(5), 2)) slices.push(slice);
    return slices;
  };
  expect(await countingTicks(collect)).toEqual({ result: [[0, 1], [2, 3], [4]], ticks: 2 });
});

test("those who wait for the end of one tick carry on together", async () => {
  const order = [];
  const request = async (name) => {
    await endOfTick();
    order.push(`judge ${name}`);
    await null;
    order.push(`send ${name}`);
  };
  await Promise.all([request("a"), request("b")]);
  expect(order).toEqual(["judge a", "judge b", "send a", "send b"]);
  expect((await countingTicks(endOfTick)).ticks).toBe(1);
});
