// No caller can keep another from an upstream. What takes many megabytes is in system/gateway-memory.test.ts.

import { once } from "node:events";
import { request } from "node:http";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { ok } from "../support/api.js";
import { gatewaysOn } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { serving } from "../support/serving.js";

const taper = sharedTaper("Node", { revocationLag: "0.1s", maxStaleness: "1h" });
let ada;
let bob;
beforeAll(async () => {
  ada = await taper.child(await taper.user("acme/ada"));
  bob = await taper.child(await taper.user("acme/bob"));
});

const JSON_TYPE = { "content-type": "application/json" };
const PING = JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" });

/** A POST whose body has yet to come, but for its first byte. */
function begun(url, headers) {
  const sending = request(url, { method: "POST", headers, agent: false }).on("error", () => {});
  onTestFinished(() => sending.destroy());
  sending.write(" ");
  return { sending, response: new Promise((resolve) => sending.on("response", resolve)) };
}

describe("open requests", () => {
  const start = gatewaysOn("Node");

  async function streaming(maxOpenRequests) {
    const url = await serving((_, response) => response.write("open\n"));
    const upstreams = [{ name: "acme/api", url, maxOpenRequests }];
    const gateway = await start(taper, upstreams);
    async function open(headers) {
      const sending = request(gateway.urlOf("acme/api"), { headers, agent: false }).end();
      onTestFinished(() => sending.destroy());
      const [response] = await once(sending, "response");
      return response.on("error", () => {}).resume();
    }
    return { gateway, upstreams, open, status: async (headers) => (await open(headers)).statusCode };
  }

  test("may all be one subject's, until another wants some", async () => {
    const { gateway, open, status } = await streaming(3);
    const streams = [await open(ada), await open(ada), await open(ada)];
    expect([...streams.map(({ statusCode }) => statusCode), await status(ada)]).toEqual([200, 200, 200, 503]);
    const cut = once(streams[2], "error");
    expect(await status(bob)).toBe(200);
    await cut;
    expect([await status(ada), await status(bob)]).toEqual([503, 503]);
    expect(streams.map(({ destroyed }) => destroyed)).toEqual([false, false, true]);
    expect(await gateway.log()).toContainEqual(
      expect.objectContaining({ subject: "acme/ada", detail: expect.stringContaining("gave way") }),
    );
  });

  test("do not give way to a request that is refused", async () => {
    const { open, status } = await streaming(2);
    await open(ada);
    await open(ada);
    expect(await status(await taper.child(bob, { limitAllow: ["read:acme/other"] }))).toBe(403);
    expect(await status(ada)).toBe(503);
  });

  test("are still counted after a reload", async () => {
    const { gateway, upstreams, status } = await streaming(2);
    expect([await status(ada), await status(ada)]).toEqual([200, 200]);
    await gateway.reload(upstreams);
    expect(await status(ada)).toBe(503);
    await gateway.reload([]);
    await gateway.reload([{ ...upstreams[0], maxOpenRequests: 3 }]);
    expect([await status(ada), await status(ada)]).toEqual([200, 503]);
  });
});

describe.each(RUNTIMES)("bodies on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  async function upstream(fields = { protocol: "mcp" }) {
    const url = await serving((request, response) => request.resume().on("end", () => response.end()));
    return (await start(taper, [{ name: "acme/api", url, ...fields }])).urlOf("acme/api");
  }

  test("count by the bytes that have come, and not by those that may", async () => {
    const url = await upstream();
    const headers = { ...ada, ...JSON_TYPE };
    for (let count = 0; count < 33; count++) begun(url, { ...headers, "content-length": 4 << 20 });
    const chunked = Array.from({ length: 40 }, () => begun(url, headers));
    expect((await fetchOnce(url, { method: "POST", headers, body: PING })).status).toBe(200);
    for (const { sending } of chunked) sending.end(PING);
    for (const { response } of chunked) expect((await response).statusCode).toBe(200);
  });

  test.each(["mcp", "http"])(
    "arrive whole under %s, though they take many turns to read",
    async (protocol) => {
      const echo = await serving(async (request, response) =>
        response.end((await request.toArray()).join("")),
      );
      const gateway = await start(taper, [{ name: "acme/api", url: echo, protocol }]);
      const { sending, response } = begun(gateway.urlOf("acme/api"), { ...ada, ...JSON_TYPE });
      const body = PING.padStart(1000);
      for (const character of body) sending.write(character);
      sending.end();
      expect((await (await response).toArray()).join("")).toBe(` ${body}`);
    },
  );

  test("are not waited for if their headers name a tool that the rule denies", async () => {
    const reader = await taper.child(ada, { limitAllow: ["read:acme/api"] });
    const named = { "mcp-method": "tools/call", "mcp-name": "delete_order" };
    const { response } = begun(await upstream(), { ...reader, ...JSON_TYPE, ...named });
    expect((await response).statusCode).toBe(403);
  });

  test("are not waited for once their token is revoked", async () => {
    const url = await upstream();
    const headers = { ...(await taper.child(ada)), ...JSON_TYPE };
    const { response } = begun(url, headers);
    expect((await fetchOnce(url, { method: "POST", headers, body: PING })).status).toBe(200);
    await ok(taper.post("/logout", { authorization: headers.authorization }), 204);
    expect((await response).headers["x-taper-cause"]).toBe("revoked_token");
  });

  test("are not waited for if their length is over the limit", async () => {
    const { response } = begun(await upstream(), { ...ada, ...JSON_TYPE, "content-length": (4 << 20) + 1 });
    expect((await response).statusCode).toBe(413);
  });
});
