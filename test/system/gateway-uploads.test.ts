// An upstream that refuses a large upload at once, and leaves the rest of it unread.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { request } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bearer } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { RUNTIMES, sharedTaper } from "../support/runtimes.js";

const taper = sharedTaper("Node");
let headers;
beforeAll(async () => {
  headers = bearer(await taper.token(await taper.user("acme/ada")));
});

/** It has a process of its own, so that its reset can come while the gateway is writing. */
async function refusing(start, afterwards) {
  const script = `
    const reply = "HTTP/1.1 413 Too Large\\r\\nContent-Length: 9\\r\\n\\r\\ntoo large";
    const server = require("node:net").createServer((socket) =>
      socket.on("error", () => {}).once("data", () => socket.pause().write(reply, () => socket.${afterwards}())),
    );
    server.listen(0, "127.0.0.1", () => console.log(server.address().port));`;
  const upstream = spawn(process.execPath, ["-e", script]);
  onTestFinished(() => upstream.kill());
  const url = `http://127.0.0.1:${Number(await once(upstream.stdout, "data"))}`;
  return (await start(taper, [{ name: "acme/api", url }])).urlOf("acme/api");
}

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test("an early 413 reaches a caller who has yet to send the rest", async () => {
    const url = await refusing(start, "resume");
    const sending = request(url, { method: "PUT", headers: { ...headers, "content-length": 20_000_000 } });
    onTestFinished(() => sending.destroy());
    sending.on("error", () => {}).write("a start");
    const [response] = await once(sending, "response");
    expect([response.statusCode, (await response.toArray()).join("")]).toEqual([413, "too large"]);
  });
});

// workerd's `fetch` rejects when a write fails, without reading what has come.
describe("on Node alone", () => {
  const start = gatewaysOn("Node");

  test("an early 413 is delivered though the upstream then resets the connection", async () => {
    const url = await refusing(start, "destroy");
    const body = Buffer.alloc(20_000_000);
    for (let count = 0; count < 30; count++) {
      const response = await fetch(url, { method: "PUT", headers, body });
      expect([response.status, await response.text()]).toEqual([413, "too large"]);
    }
  });
});
