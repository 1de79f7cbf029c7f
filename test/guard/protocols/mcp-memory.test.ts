import { expect, test } from "vitest";
import { createProtocol, translateRequest } from "../../../src/guard/protocols/judge.js";
import { TaperError } from "../../../src/support/errors.js";

const protocol = createProtocol("mcp", [], {});
const PING = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping", params: { text: "x".repeat(400_000) } });

function read(bytes, held) {
  const header = (name) => (name === "content-type" ? "application/json" : undefined);
  const request = { method: "POST", target: "/", header, headerNames: [], body: async () => bytes, held };
  return translateRequest(protocol, request);
}

test("the memory that checking a message takes is counted until the check ends, well or badly", async () => {
  let counted = 0;
  const held = { take: (bytes) => (counted += bytes), release: (bytes) => (counted -= bytes) };
  const bodies = [PING, PING.slice(0, -1)].map((text) => Buffer.from(text));
  const before = process.memoryUsage().arrayBuffers;
  const reading = Promise.allSettled(bodies.map((bytes) => read(bytes, held)));
  await new Promise(setImmediate);
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(counted + 100_000);
  expect((await reading).map(({ status }) => status)).toEqual(["fulfilled", "rejected"]);
  expect(counted).toBe(0);
});

test("a message that there is no room to check is not called unreadable", async () => {
  const full = new TaperError("unavailable", "no room");
  const take = () => {
    throw full;
  };
  await expect(read(Buffer.from(PING), { take })).rejects.toBe(full);
});
