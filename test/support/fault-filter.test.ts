import { expect, onTestFinished, test, vi } from "vitest";
import { consoleObserver } from "../../src/contract/audit.js";
import { reportFault } from "../../src/runtime/node/observing/log.js";

function observed() {
  const [lines, clock] = [[], { elapsedMs: 0, elapsed: () => clock.elapsedMs }];
  const { fault } = consoleObserver(false, clock, { error: (line) => lines.push(line) });
  return { lines, clock, fault: (message) => fault(new Error(message)) };
}

test("two faults that alternate are written once in 10 s each", () => {
  const { lines, clock, fault } = observed();
  for (; clock.elapsedMs < 20_000; clock.elapsedMs += 10) for (const message of ["a", "b"]) fault(message);
  expect(lines).toEqual(["taper: a", "taper: b", "taper: a", "taper: b"]);
});

test.each(["x", "é", "\x1b"])("faults that all differ are bounded by bytes, with %j in them", (character) => {
  const { lines, clock, fault } = observed();
  for (let at = 0; at < 1000; at++) fault(`${at} ${character.repeat(20_000)}`);
  expect(Buffer.byteLength(lines.join("\n"))).toBeLessThan(65 * 1024);
  expect(lines.filter((line) => line.includes("too many faults"))).toEqual([lines.at(-1)]);
  clock.elapsedMs += 10_000;
  fault("a new one");
  expect(lines.at(-1)).toBe("taper: a new one");
});

test("Node's standard error is held to the same", () => {
  const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  for (let at = 0; at < 100; at++) reportFault(new Error(at % 2 ? "odd" : "even"));
  expect(write.mock.calls).toEqual([["taper: even\n"], ["taper: odd\n"]]);
});
