// What a caller cannot get by the way in which it asks.

import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { beforeAll, describe, expect, test } from "vitest";
import { bearer } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { rawRequest, serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let token;
beforeAll(async () => {
  token = await taper.token(await taper.user("acme/ada"));
});

describe.each(RUNTIMES)("ranges on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  test("a secret cannot be read in pieces, and other ranges pass", async () => {
    const url = await serving(({ headers }, response) => {
      const range = headers.range ?? headers["x-ms-range"];
      if (!range) return response.writeHead(200, { "accept-ranges": "bytes" }).end(UPSTREAM_SECRET);
      if (range === "items=0-9") return response.writeHead(206, { "content-range": "0-9/20" }).end("rows");
      response.writeHead(206, { "content-range": "bytes 0-9/33" }).end(UPSTREAM_SECRET.slice(0, 10));
    });
    const gateway = await start(taper, [
      { name: "acme/api", url },
      { name: "acme/open", url, secret: null },
    ]);
    const send = (name, headers) =>
      fetchOnce(gateway.urlOf(name), { headers: { ...bearer(token), ...headers } });
    const whole = await send("acme/api", { range: "bytes=0-9" });
    expect(await whole.text()).toBe("*".repeat(UPSTREAM_SECRET.length));
    expect([whole.status, whole.headers.get("accept-ranges")]).toEqual([200, null]);
    expect((await send("acme/api", { "x-ms-range": "bytes=0-9" })).status).toBe(502);
    expect(await (await send("acme/api", { range: "items=0-9" })).text()).toBe("rows");
    expect((await send("acme/open", { range: "bytes=0-9" })).status).toBe(206);
  });
});

describe("Java's default client", () => {
  const start = gatewaysOn("Node");

  test("is served over HTTP/1.1, though it offers h2c", async () => {
    const url = await serving(async (request, response) => {
      const { upgrade, "http2-settings": settings } = request.headers;
      response.end(JSON.stringify({ upgrade, settings, body: (await request.toArray()).join("") }));
    });
    const gateway = await start(taper, [{ name: "acme/api", url }]);
    const offer = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "AAEAAEAA" };
    const options = { method: "POST", headers: { ...bearer(token), ...offer }, agent: false };
    const [response] = await once(request(gateway.urlOf("acme/api"), options).end("hello"), "response");
    expect(JSON.parse((await response.toArray()).join(""))).toEqual({ body: "hello" });
  });
});

describe("pipelined requests", () => {
  const start = gatewaysOn("Node");

  test("cannot pile up without end on one connection", async () => {
    const gateway = await start(taper, [{ name: "acme/api", url: "http://127.0.0.1:1" }]);
    async function answersTo(count) {
      const socket = connect(Number(new URL(gateway.url).port), "127.0.0.1");
      const head = "GET /healthz HTTP/1.1\r\nHost: a\r\n";
      socket.write(`${`${head}\r\n`.repeat(count - 1)}${head}Connection: close\r\n\r\n`);
      return (await socket.toArray().catch(() => [])).join("").split("200 OK").length - 1;
    }
    expect(await answersTo(50)).toBe(50);
    expect(await answersTo(500)).toBeLessThan(500);
  });
});

describe("escapes", () => {
  const start = gatewaysOn("Node");

  test("do not carry the token to the upstream", async () => {
    const url = await serving((request, response) => response.end(request.url));
    const gateway = await start(taper, [{ name: "acme/api", url }]);
    const escaped = token.replaceAll(".", "%2e").replaceAll("-", "%2D").replaceAll("_", "%5F");
    const response = await fetchOnce(`${gateway.urlOf("acme/api")}/a?key=${escaped}&b=%2e`);
    expect(await response.text()).toBe("/a?b=%2e");
    for (const path of [`/${escaped}`, `/a?next=b${escaped}`])
      expect((await rawRequest(gateway.url, `/upstreams/acme/api${path}`, bearer(token))).status).toBe(400);
  });

  test.each([
    [".NET's JSON", "abc/def\\u002Bghi="],
    ["Gson", "abc/def+ghi\\u003d"],
    ["Python's quote", "abc/def%2Bghi%3D"],
  ])("of %s do not carry the secret back", async (_, echo) => {
    const url = await serving((_, response) => response.end(echo));
    const gateway = await start(taper, [{ name: "acme/api", url, secret: "abc/def+ghi=" }]);
    const response = await fetchOnce(gateway.urlOf("acme/api"), { headers: bearer(token) });
    expect(await response.text()).toBe("*".repeat(echo.length));
  });
});
