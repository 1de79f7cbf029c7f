import { expect, test } from "vitest";
import { createProtocol, translateRequest } from "../../../src/guard/protocols/judge.js";
import { TaperError } from "../../../src/support/errors.js";

const protocol = createProtocol("mcp", [], {});
const ping = (data) => JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping", params: { data } });
const MANY_FIELDS = ping(Object.fromEntries(Array.from({ length: 20_000 }, (_, at) => [`f${at}`, 0])));

function read(bytes, held) {
  const header = (name) => (name === "content-type" ? "application/json" : undefined);
  const request = { method: "POST", target: "/", header, headerNames: [], body: async () => bytes, held };
  return translateRequest(protocol, request);
}

test("checking a large message with few fields takes next to no memory", async () => {
  const bytes = Buffer.from(ping("x".repeat(400_000)));
  const before = process.memoryUsage().arrayBuffers;
  const reading = read(bytes);
  await new Promise(setImmediate);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(100_000);
  await reading;
});

test.each([
  ["fulfilled", MANY_FIELDS],
  ["rejected", MANY_FIELDS.slice(0, -1)],
])("the memory for many fields is counted until their check is %s", async (status, text) => {
  let [taken, released] = [0, 0];
  const held = { take: (bytes) => (taken += bytes), release: (bytes) => (released += bytes) };
  expect(await Promise.allSettled([read(Buffer.from(text), held)])).toMatchObject([{ status }]);
  expect(taken).toBeGreaterThan(20_000 * 8);
  expect(released).toBe(taken);
});

test("a message that there is no room to check is not called unreadable", async () => {
  const full = new TaperError("unavailable", "no room");
  const take = () => {
    throw full;
  };
  await expect(read(Buffer.from(MANY_FIELDS), { take, release() {} })).rejects.toBe(full);
});
