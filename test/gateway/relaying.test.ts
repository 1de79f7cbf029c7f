// What crosses the gateway, in each direction.

import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { createGateway } from "../../src/gateway/index.js";
import { asAdmin, basic, bearer, ok } from "../support/api.js";
import { gatewaysOn, UPSTREAM_SECRET } from "../support/gateway.js";
import { allNamed } from "../support/named.js";
import { freePort } from "../support/processes.js";
import { fetchOnce, RUNTIMES, sharedTaper } from "../support/runtimes.js";
import { rawRequest, serving } from "../support/serving.js";

const taper = sharedTaper("Node", { revocationLag: "0.1s", maxStaleness: "1h" });
let ada;
let token;
beforeAll(async () => {
  ada = await taper.user("acme/ada");
  token = await taper.token(ada);
});

/** Unlike `fetchOnce`, it tells a reply that was cut off from one that ended. */
async function opened(url, headers) {
  const [response] = await once(request(url, { headers, agent: false }).end(), "response");
  return response.setEncoding("utf8");
}

describe("on Node alone", () => {
  const start = gatewaysOn("Node");

  test("pipelined requests are answered in turn, so that each is one open request", async () => {
    const url = await serving((request, response) => response.end(`<${request.url}>`));
    const gateway = await start(taper, [{ name: "acme/api", url, maxOpenRequests: 1 }]);
    const socket = connect(new URL(gateway.url).port, "127.0.0.1");
    const asking = (path, connection) =>
      `GET /upstreams/acme/api${path} HTTP/1.1\r\nhost: a\r\nx-api-key: ${token}\r\nconnection: ${connection}\r\n\r\n`;
    socket.write(asking("/a", "keep-alive") + asking("/b", "close"));
    expect((await socket.toArray()).join("").match(/<.*?>/g)).toEqual(["</a>", "</b>"]);
  });
});

test("the Fetch API's relay follows no redirect, under Node's fetch either", async () => {
  const seen = [];
  const url = await serving((request, response) => {
    seen.push(request.url);
    response.writeHead(request.url === "/old" ? 302 : 200, { location: "/new" }).end();
  });
  const publicUrl = "http://127.0.0.1:8090";
  const upstreams = [{ name: "acme/api", url, subjects: ["acme/*"], ceiling: { allow: ["all:*"] } }];
  const gateway = createGateway({ url: taper.url, publicUrl, upstreams, log() {} });
  const response = await gateway.fetch(
    new Request(`${publicUrl}/upstreams/acme/api/old`, { headers: bearer(token) }),
  );
  expect([response.status, seen]).toEqual([302, ["/old"]]);
});

describe.each(RUNTIMES)("on %s", (runtime) => {
  const start = gatewaysOn(runtime);

  /** A gateway with the upstream acme/api, which notes each request and then lets `answer` reply. */
  async function relaying(upstream = {}, answer = (response) => response.end("ok")) {
    const seen = [];
    const origin = await serving(async (request, response) => {
      const { method, url, headers } = request;
      const body = await request.toArray().catch(() => []);
      seen.push({ method, url, headers, body: body.join("") });
      answer(response, request, origin);
    });
    const gateway = await start(taper, [{ name: "acme/api", url: `${origin}/v1`, ...upstream }]);
    const url = gateway.urlOf("acme/api");
    const send = (path, headers = bearer(token), init = {}) =>
      fetchOnce(url + path, { headers, redirect: "manual", ...init });
    const raw = (path, headers = bearer(token), options = {}) =>
      rawRequest(gateway.url, `/upstreams/acme/api${path}`, headers, options);
    return { gateway, origin, url, seen, send, raw };
  }
  const causeOf = async (sending) => (await sending).headers.get("x-taper-cause");

  test("it swaps the token for the secret, forwards the path as judged, and logs no query", async () => {
    const { gateway, seen, send } = await relaying();
    const child = await taper.child(bearer(token), { label: "nightly" });
    const headers = {
      ...child,
      "content-type": "text/plain",
      cookie: "a=b",
      "x-forwarded-for": "192.0.2.1",
      "x-own": "kept",
    };
    const response = await send("/a%20b/m:run?q=private", headers, { method: "POST", body: "hello" });
    expect([response.status, await response.text(), await causeOf(response)]).toEqual([200, "ok", null]);
    await send("");
    expect(seen).toMatchObject([
      { method: "POST", url: "/v1/a%20b/m:run?q=private", body: "hello" },
      { method: "GET", url: "/v1" },
    ]);
    expect(seen[0].headers).toMatchObject({
      authorization: `Bearer ${UPSTREAM_SECRET}`,
      "x-own": "kept",
      "content-length": "5",
    });
    expect(JSON.stringify(seen)).not.toMatch(/eyJ|cookie|192\.0/);
    const id = expect.any(String);
    expect((await gateway.log())[0]).toEqual({
      ...{ time: id, event: "allowed", what: "request", subject: "acme/ada", tokenId: id, parentId: id },
      ...{ label: "nightly", method: "POST", path: "/upstreams/acme/api/a%20b/m:run", status: 200 },
    });
  });

  test("it takes the token wherever clients put a key, and sends none of it on", async () => {
    const { seen, send } = await relaying({ header: "X-Secret: Key {secret}" });
    const form = { ...bearer(token), "content-type": "application/x-www-form-urlencoded" };
    for (const asked of [
      ["/", { authorization: `token ${token}` }],
      ["/", basic(token, "")],
      ["/", basic("taper", token)],
      ["/", { "x-api-key": token, authorization: "Bearer some-other-key" }],
      ["/", { "x-goog-api-key": token }],
      ["/", { "x-secret": `Key ${token}`, "x-copy": `is ${token}` }],
      [`/?a=%7e&key=${token}&b`, {}],
      ["/", form, { method: "POST", body: `token=${token}&channel=a%2Cb` }],
    ]) {
      expect((await send(...asked)).status).toBe(200);
      expect(seen.at(-1).headers["x-secret"]).toBe(`Key ${UPSTREAM_SECRET}`);
    }
    expect([seen.at(-2).url, seen.at(-1).body]).toEqual(["/v1/?a=%7e&b", "channel=a%2Cb"]);
    expect(await causeOf(send(`/bot${token}`))).toBe("invalid_request");
    expect(await causeOf(send(`/?q=see+${token}`))).toBe("invalid_request");
    expect(JSON.stringify(seen)).not.toMatch(/eyJ|authorization|api-key/);
  });

  test("it takes no password and no API key alone", async () => {
    const { seen, send } = await relaying();
    const key = await taper.key(`acme/alone-${runtime}`, { accessRule: { allow: ["all:acme"] } });
    const two = { ...bearer(token), "x-api-key": await taper.token(ada) };
    for (const headers of [ada, key, bearer(key["x-api-key"]), two])
      expect(await causeOf(send("/", headers))).toBe("bad_credentials");
    const bare = await send("/", {});
    expect([bare.status, bare.headers.get("www-authenticate")]).toEqual([
      401,
      expect.stringMatching(/^Basic /),
    ]);
    expect(seen).toEqual([]);
  });

  test("a request must pass the rule, subjects and the ceiling, and only then spends a use", async () => {
    const ceiling = { allow: ["all:*"], deny: ["all:/organization/*"] };
    const { gateway, seen, send } = await relaying({ subjects: ["acme/workload:*", "acme/ada"], ceiling });
    const limited = await taper.child(ada, { limitAllow: ["read:acme/api"], usageLimit: 1 });
    const detail = async (...asked) => (await (await send(...asked)).json()).detail;
    expect(await detail("/models", limited, { method: "DELETE" })).toContain("no allow entry");
    expect(await detail("/Organization/keys", limited)).toContain("ceiling");
    expect(await detail("/models", await taper.child(asAdmin))).toContain("not among the subjects");
    expect(seen).toEqual([]);
    expect((await send("/models", limited)).status).toBe(200);
    expect(await causeOf(send("/models", limited))).toBe("spent_token");
    expect((await gateway.log())[1]).toMatchObject({ event: "refused", what: "denied", subject: "acme/ada" });
  });

  test("the gateway applies the rule itself to a token whose answer it may cache", async () => {
    const { seen, send } = await relaying();
    const reader = await taper.child(ada, {
      limitAllow: ["read:acme/api"],
      extraDeny: ["all:acme/api/files"],
    });
    expect((await send("/models", reader)).status).toBe(200);
    expect(await causeOf(send("/models", reader, { method: "DELETE" }))).toBe("denied");
    expect(await causeOf(send("/files/1", reader))).toBe("denied");
    expect(seen).toHaveLength(1);
  });

  test("its audience is its URL, and requireAudience refuses a token with none", async () => {
    const { url, send } = await relaying({ requireAudience: true });
    expect((await send("/", await taper.child(ada, { audience: url }))).status).toBe(200);
    expect(await causeOf(send("/", await taper.child(ada, { audience: `${url}2` })))).toBe("wrong_audience");
    expect(await causeOf(send("/"))).toBe("wrong_audience");
  });

  test("it refuses overrides, upgrades and paths with two readings", async () => {
    const { seen, send, raw } = await relaying();
    const form = { ...bearer(token), "content-type": "application/x-www-form-urlencoded" };
    for (const name of ["x-http-method-override", "x_http_method", "x-method-override", "x-original-url"])
      expect(await causeOf(send("/a", { ...bearer(token), [name]: "DELETE" }))).toBe("denied");
    expect(await causeOf(send("/a?%5Fmethod=DELETE"))).toBe("denied");
    expect(await causeOf(send("/a", form, { method: "POST", body: "a=1&_method=delete" }))).toBe("denied");
    expect(await causeOf(send("/a%2Fb"))).toBe("denied");
    expect((await raw("/a", { ...bearer(token), connection: "upgrade", upgrade: "websocket" })).status).toBe(
      426,
    );
    for (const path of ["/../other", "/%2e%2e/other", "x/a"])
      expect((await raw(path)).status).toBeGreaterThan(400);
    expect(seen).toEqual([]);
  });

  test("ambiguousPaths can be set for one upstream, and the ceiling sees every reading", async () => {
    const ceiling = { allow: ["all:*"], deny: ["all:/keys/*"] };
    const { seen, send } = await relaying({ ambiguousPaths: "every-reading", ceiling });
    const limited = await taper.child(ada, { usageLimit: 1 });
    for (const path of ["/keys%2Fa", "//host/keys/a", "/a%2F..%2Fkeys"])
      expect(await causeOf(send(path, limited))).toBe("denied");
    await send("/@acme%2fshop", limited);
    expect(await causeOf(send("/@acme%2fshop", limited))).toBe("spent_token");
    expect(seen.map(({ url }) => url)).toEqual(["/v1/@acme%2fshop"]);
  });

  test("it follows no redirect, points links at itself, and keeps the upstream's cookies", async () => {
    const { gateway, url, origin, seen, send } = await relaying({}, (response, { headers }, origin) =>
      response
        .writeHead(302, {
          location: headers["x-to"],
          link: `<${origin}/v1/items?page=2>; rel="next", <https://elsewhere.example/>; rel="last"`,
          ...{ "set-cookie": "session=1", "x-taper-cause": "denied", "cache-control": "public, max-age=60" },
        })
        .end(),
    );
    const outside = `${gateway.url}/.well-known/taper/outside`;
    const headersFor = async (to, key = bearer(token)) =>
      Object.fromEntries((await send("/a/b", { ...key, "x-to": to })).headers);
    const headers = await headersFor("c?d");
    expect(headers).toMatchObject({
      location: `${url}/a/c?d`,
      link: `<${url}/items?page=2>; rel="next", <${outside}>; rel="last"`,
      "cache-control": "private, max-age=60",
    });
    expect(Object.keys(headers).join()).not.toMatch(/cookie|taper/);
    expect(seen).toHaveLength(1);
    expect((await headersFor(gateway.urlOf("acme/other"))).location).toBe(outside);
    expect((await headersFor(`${origin}/v10`)).location).toBe(outside);
    expect((await headersFor("https://files.example/a")).location).toBe("https://files.example/a");
    expect((await headersFor("https://files.example/a", { "x-api-key": token })).location).toBe(outside);
    expect(await causeOf(fetchOnce(outside))).toBe("denied");
  });

  test("a secret in a reply is masked: in a header, across chunks, compressed or in base64", async () => {
    let finish;
    const { send } = await relaying(
      { header: "Authorization: Basic bot:{secret}" },
      (response, { url, headers }) => {
        const echo = `bad key ${UPSTREAM_SECRET}!`;
        if (url === "/v1/gzip") response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(echo));
        else if (url === "/v1/zstd") response.writeHead(200, { "content-encoding": "zstd" }).end(echo);
        else if (url === "/v1/echo") response.writeHead(401, { "x-echo": echo }).end(headers.authorization);
        else {
          response.write(echo.slice(0, 20));
          finish = () => response.end(echo.slice(20));
        }
      },
    );
    const masked = `bad key ${"*".repeat(UPSTREAM_SECRET.length)}!`;
    const split = await send("/split");
    finish();
    expect(await split.text()).toBe(masked);
    expect(await (await send("/gzip")).text()).toBe(masked);
    expect(await causeOf(send("/zstd"))).toBe("bad_gateway");
    const echoed = await send("/echo");
    expect([echoed.status, echoed.headers.get("x-echo")]).toEqual([401, masked]);
    expect(await echoed.text()).toMatch(/^Basic Ym90O\w{0,3}\*{40,}[\w=]{0,3}$/);
  });

  test.each([
    ["a revocation", {}, (child) => ok(taper.post("/logout", child), 204)],
    [
      "a revocation, though its last use is spent",
      { usageLimit: 1 },
      (child) => ok(taper.post("/logout", child), 204),
    ],
    ["expiry", { expiresIn: "10s" }, () => taper.advance(11)],
  ])("an open stream is cut by %s", async (_, wish, end) => {
    let stream;
    const { gateway, url } = await relaying({}, (response) => {
      stream = response.writeHead(200, { "content-type": "text/event-stream" });
      stream.write("data: 1\n\n");
    });
    const child = await taper.child(ada, wish);
    const events = (await opened(url, child))[Symbol.asyncIterator]();
    expect((await events.next()).value).toBe("data: 1\n\n");
    // Long enough for several checks, which must neither cut it nor need a use.
    await new Promise((resolve) => setTimeout(resolve, 150));
    stream.write("data: 2\n\n");
    expect((await events.next()).value).toBe("data: 2\n\n");
    const closed = once(stream, "close");
    await end(child);
    if (runtime === "Node") await expect(events.next()).rejects.toThrow();
    else expect((await events.next()).value).toMatch(/^\n\nevent: error\ndata: .*_token/);
    await closed;
    expect((await gateway.log()).map(({ what }) => what)).toEqual([
      "request",
      expect.stringMatching(/_token$/),
    ]);
  });

  test("it streams a request and its reply at once", async () => {
    const origin = await serving((request, response) =>
      request.pipe(response.writeHead(200, { "content-type": "text/event-stream" })),
    );
    const gateway = await start(taper, [{ name: "acme/api", url: origin }]);
    const sending = request(gateway.urlOf("acme/api"), {
      method: "POST",
      headers: bearer(token),
      agent: false,
    });
    sending.write("first\n");
    const [response] = await once(sending, "response");
    expect(String(await once(response, "data"))).toBe("first\n");
    const rest = [];
    response.on("data", (chunk) => rest.push(chunk));
    sending.end("x".repeat(1_000_000));
    await once(response, "end");
    expect(Buffer.concat(rest).length).toBe(1_000_000);
  });

  test("a large reply reaches a slow reader whole, though the upstream closes its connection at once", async () => {
    const body = "0123456789".repeat(300_000);
    const { url, send } = await relaying({}, (response) =>
      response.writeHead(200, { connection: "close", "content-length": body.length }).end(body),
    );
    let received = "";
    for await (const chunk of await opened(url, bearer(token))) {
      received += chunk;
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    expect(received === body).toBe(true);
    const head = await send("", bearer(token), { method: "HEAD" });
    expect([head.status, head.headers.get("content-length")]).toEqual([200, "3000000"]);
  });

  test("a dead upstream is a 502 and a silent one a 504, and neither holds up another", async () => {
    const gateway = await start(taper, [
      { name: "acme/dead", url: `http://127.0.0.1:${await freePort()}` },
      { name: "acme/silent", url: await serving(() => {}), timeout: "300ms" },
      {
        name: "acme/broken",
        url: await serving((_, response) =>
          response.writeHead(200, { "content-length": 99 }).write("part\n", () => response.destroy()),
        ),
      },
      { name: "acme/well", url: await serving((_, response) => response.end("ok")), secret: null },
    ]);
    const send = (name, init) =>
      fetchOnce(gateway.urlOf(`acme/${name}`), { headers: bearer(token), ...init });
    const sent = {
      silent: send("silent"),
      dead: send("dead", { method: "POST", body: "a" }),
      well: send("well"),
      none: send("none"),
    };
    const outcomeOf = ({ status, headers }) => [status, headers.get("x-taper-cause")];
    expect(await allNamed(sent, (sending) => sending.then(outcomeOf))).toEqual({
      silent: [504, "gateway_timeout"],
      dead: [502, "bad_gateway"],
      well: [200, null],
      none: [404, "not_found"],
    });
    await expect(
      opened(gateway.urlOf("acme/broken"), bearer(token)).then((response) => response.toArray()),
    ).rejects.toThrow();
  });
});
