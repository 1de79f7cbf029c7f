// An upstream's capacity of bytes, filled with real bodies.

import { request } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { gatewaysOn } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const MEBIBYTE = 1024 * 1024;
const HEADERS = { "content-type": "application/json" };
const PING = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" });
const LARGEST_PING = Buffer.from(PING.padEnd(4 * MEBIBYTE));
const PATIENTLY = { timeout: 60_000, interval: 200 };

const taper = sharedTaper("Node");
let ada;
let bob;
beforeAll(async () => {
  ada = await taper.child(await taper.user("acme/ada"));
  bob = await taper.child(await taper.user("acme/bob"));
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);
  const fitting = runtime === "Node" ? 32 : 16;

  /** Ada holds all of acme/busy's bytes, in requests whose replies do not end. */
  async function filled() {
    const url = await serving((request, response) => {
      request.resume().on("end", () => {
        if (!request.headers["x-stay"]) return response.end();
        response.writeHead(200, { "content-type": "text/event-stream" });
        // workerd learns that a caller has gone only when it writes to them.
        const timer = setInterval(() => response.write(": open\n\n"), 100);
        response.on("close", () => clearInterval(timer));
      });
    });
    const upstreams = ["acme/busy", "acme/other"].map((name) => ({ name, url, protocol: "mcp" }));
    const gateway = await start(taper, upstreams);
    const open = [];
    while (open.length < fitting) {
      const options = { method: "POST", headers: { ...ada, ...HEADERS, "x-stay": "yes" }, agent: false };
      const sending = request(gateway.urlOf("acme/busy"), options).on("error", () => {});
      onTestFinished(() => sending.destroy());
      const response = await new Promise((resolve) => sending.on("response", resolve).end(LARGEST_PING));
      expect(response.statusCode).toBe(200);
      open.push(response.on("error", () => {}).resume());
    }
    const ping = async (token, name = "acme/busy") =>
      (
        await fetchOnce(gateway.urlOf(name), {
          method: "POST",
          headers: { ...token, ...HEADERS },
          body: PING,
        })
      ).status;
    return { gateway, upstreams, open, ping };
  }

  test("one subject may hold all of an upstream's bytes, and gives way to another", async () => {
    const { gateway, upstreams, open, ping } = await filled();
    if (runtime === "Node") await gateway.reload(upstreams);
    expect([await ping(ada), await ping(ada, "acme/other"), await ping(bob)]).toEqual([503, 200, 200]);
    await vi.waitFor(() => expect(open.filter(({ closed }) => closed)).toHaveLength(1), PATIENTLY);
    expect(await ping(ada)).toBe(200);
  }, 120_000);

  test("the bytes of callers who have gone are free again", async () => {
    const { open, ping } = await filled();
    expect(await ping(ada)).toBe(503);
    for (const response of open) response.destroy();
    await vi.waitFor(async () => expect(await ping(ada)).toBe(200), PATIENTLY);
  }, 120_000);
});
