// Large MCP messages, many at once, through the real command with a small heap.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { text as textOf } from "node:stream/consumers";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { postMessage } from "../support/mcp-fronts.js";
import { listening, taperCommand } from "../support/processes.js";
import { sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { serving } from "../support/serving.js";

const CALLS = 30;
const taper = sharedTaper("Node");
let agent;
beforeAll(async () => {
  agent = await taper.child(await taper.user("acme/agent"));
});

async function gatewayTo(listener) {
  const cwd = scratch();
  const url = await serving(listener);
  const upstreams = [
    { name: "acme/up", url, protocol: "mcp", subjects: ["*/*"], ceiling: { allow: ["all:*"] } },
  ];
  writeFileSync(join(cwd, "gateway.json"), JSON.stringify({ upstreams }));
  const running = taperCommand(["gateway", "gateway.json", "--url", taper.url, "--port", "0"], {
    cwd,
    env: { NODE_OPTIONS: "--max-old-space-size=256" },
  });
  onTestFinished(running.killGroup);
  return `${(await listening(running)).url}/upstreams/acme/up`;
}

const atOnce = (call) => Promise.all(Array.from({ length: CALLS }, call));

async function lengthOf({ body }) {
  let length = 0;
  for await (const chunk of body) length += chunk.length;
  return length;
}

test.each([
  ["application/json", "", ""],
  ["text/event-stream", "data: ", "\n\n"],
])("thirty overlapping results of 10 MB in a session arrive whole, as %s", async (type, before, after) => {
  // With a letter beyond Latin-1, a string of this would take two bytes for each.
  const start = Buffer.from(`${before}{"id":1,"result":{"content":[{"text":"€${"a".repeat(10_000_000)}`);
  const end = `"}]}}${after}`;
  const written = [];
  const url = await gatewayTo((request, response) => {
    response.writeHead(200, { "content-type": type, "mcp-session-id": "one" });
    if (!request.headers["mcp-session-id"]) return response.end();
    response.write(start, () => {
      if (written.push(response) === CALLS) for (const one of written) one.end(end);
    });
  });
  const opened = await postMessage(url, agent, { id: 0, method: "initialize" });
  const headers = { ...agent, "mcp-session-id": opened.headers.get("mcp-session-id") };
  const call = { id: 1, method: "tools/call", params: { name: "export" } };
  expect(await atOnce(async () => lengthOf(await postMessage(url, headers, call)))).toEqual(
    Array(CALLS).fill(start.length + end.length),
  );
});

test("list items that never end are held only as far as the capacity goes", async () => {
  const item = Buffer.from(`{"id":1,"result":{"tools":[{"description":"${"a".repeat(10_000_000)}`);
  const open = [];
  const url = await gatewayTo((_, response) => {
    open.push(response);
    response.writeHead(200, { "content-type": "application/json" }).write(item);
  });
  let cut = 0;
  const outcomes = await atOnce(() =>
    postMessage(url, agent, { id: 1, method: "tools/list" })
      .then(lengthOf)
      .then(
        () => "whole",
        () => {
          // Only thirteen fit in 128 MiB.
          if (++cut === CALLS - 13) for (const response of open) response.end('","name":"a"}]}}');
          return "cut";
        },
      ),
  );
  expect(new Set(outcomes)).toEqual(new Set(["whole", "cut"]));
  expect(cut).toBeGreaterThanOrEqual(CALLS - 13);
});

test("thirty messages of 4 MB, each of as many fields as it may have, reach the server while there is room", async () => {
  const fields = Array.from({ length: 99_000 }, (_, at) => `"€${String(at).padStart(31, "0")}":{}`);
  const body = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","arguments":{${fields}}}}`;
  const url = await gatewayTo(async (request, response) =>
    response.end(String((await textOf(request)) === body)),
  );
  const outcomes = await atOnce(async () => (await postMessage(url, agent, body)).text());
  const refusals = outcomes.filter((text) => text !== "true");
  for (const text of refusals) expect(text).toContain("already holds 128 MiB");
  // Each takes under 4 MiB, and 2 MiB more while its fields are checked.
  expect(CALLS - refusals.length).toBeGreaterThanOrEqual(21);
});
