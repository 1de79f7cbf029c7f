import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import fastify from "fastify";
import { Hono } from "hono";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { createGuard } from "../../src/runtime/node/guard.js";
import { bearer, ok, refused } from "../support/api.js";
import { FRAMEWORKS, MODES, ownGuard, service } from "../support/guards.js";
import { allNamed } from "../support/named.js";
import { sharedTaper } from "../support/runtimes.js";
import { rawRequest, serving } from "../support/serving.js";

const LENIENT = { ambiguousPaths: "every-reading", extraMethods: "PROPFIND=read" };
const PREFLIGHT = { origin: "https://app.test", "access-control-request-method": "PUT" };

const taper = sharedTaper("Node", LENIENT);
let ada;
beforeAll(async () => {
  const deny = ["all:/x/acme/secrets/*"];
  ada = await taper.child(await taper.user("acme/ada", ["read:acme", "write:acme:dev"], { deny }));
});

const optionsOf = (mode, more) => ({ ...MODES[mode](taper), ...(mode === "local" && LENIENT), ...more });
const requestFor = (path, headers, method) => new Request(`http://service.test${path}`, { headers, method });
const usesLeft = async (token) => (await ok(taper.get("/whoami", token))).usageLeft;

function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve) => Object.assign(parts, { resolve }));
  return parts;
}

describe.each(Object.keys(MODES))("a %s guard", (mode) => {
  test("takes a credential with an audience only if it is named", async () => {
    const tokens = {
      forAny: ada,
      forShop: await taper.child(ada, { audience: "shop" }),
      forBoth: await taper.child(ada, { audience: ["blog", "shop"] }),
      forBlog: await taper.child(ada, { audience: "blog" }),
    };
    for (const [options, expected] of [
      [{}, { forAny: 200, forShop: 401, forBoth: 401, forBlog: 401 }],
      [{ audience: "shop" }, { forAny: 200, forShop: 200, forBoth: 200, forBlog: 401 }],
      [
        { audience: "shop", requireAudience: true },
        { forAny: 401, forShop: 200, forBoth: 200, forBlog: 401 },
      ],
    ]) {
      const { status } = await service(optionsOf(mode, options));
      for (const round of ["asked", "remembered"])
        expect(await allNamed(tokens, (token) => status("/x/acme", token)), round).toEqual(expected);
    }
    const limited = await taper.child(ada, { audience: "blog", usageLimit: 1 });
    const { headers, text } = await (await service(optionsOf(mode, { audience: "shop" }))).send(
      "/x/acme",
      limited,
    );
    expect(text).toContain("is for the audience 'blog', and this check is for 'shop'");
    expect([headers["www-authenticate"], await usesLeft(limited)]).toEqual([
      expect.stringContaining("invalid_token"),
      1,
    ]);
  });

  test.each([
    [{ requireAudience: true }, "requireAudience needs audience"],
    [{ audience: "" }, "audience: is empty"],
    [{ audience: ["a", "b"] }, "one name"],
    [{ audience: "a b" }, "must be a name"],
    [{ public: "/healthz" }, "public: invalid entry"],
    [{ allowPreflight: "maybe" }, "allowPreflight: "],
    [{ audiance: "shop" }, "audiance"],
  ])("refuses the options %j", (options, cause) =>
    expect(createGuard(optionsOf(mode, options))).rejects.toThrow(cause),
  );

  test("makes public only what its entries name, under one reading", async () => {
    const { status } = await service(optionsOf(mode, { public: ["read:/healthz", "read:/docs/*"] }));
    for (const path of ["/healthz", "/healthz?full", "/docs/a%20b"])
      expect(await status(path), path).toBe(200);
    for (const path of [
      "/HEALTHZ",
      "/healthz/x",
      "//healthz",
      "/healthz;x",
      "/docs/../x/acme",
      "/docs/%2e%2e/x",
      "/docs/..%2fx",
      "/docs/..;/x",
      "/docs/a%2Fb",
      "/docs/a\\b",
      "/docs/%252e",
      "/x?/healthz",
    ])
      expect(await status(path), path).toBe(401);
    expect(await status("/healthz", {}, { method: "POST" })).toBe(401);
  });

  test("takes nothing else for a preflight, and none unless told to", async () => {
    const { status } = await service(optionsOf(mode, { allowPreflight: true }));
    for (const [name, value] of Object.entries(PREFLIGHT))
      expect(await status("/x/acme", { [name]: value }, { method: "OPTIONS" })).toBe(401);
    expect(await status("/x/acme", PREFLIGHT)).toBe(401);
    expect(await status("/x/acme", { ...PREFLIGHT, upgrade: "websocket" }, { method: "OPTIONS" })).toBe(401);
    expect(await status("/x/acme", PREFLIGHT, { method: "OPTIONS" })).toBe(200);
    expect(await status("/../elsewhere", PREFLIGHT, { method: "OPTIONS" })).toBe(403);
    expect(await (await service(optionsOf(mode))).status("/x/acme", PREFLIGHT, { method: "OPTIONS" })).toBe(
      401,
    );
  });

  test("follows the path settings, and finds its prefix under every reading", async () => {
    const guard = await ownGuard(optionsOf(mode, { pathPrefix: "/api/v 1" }));
    const url = await serving(FRAMEWORKS["node:http, by check()"](guard));
    for (const [path, expected, method] of [
      ["/api/v%201/x/acme", 200, "PROPFIND"],
      ["/api/v%201/x/acme", 403, "MKCOL"],
      ["/%61pi/v%201/x/acme/", 200],
      ["/api/v%201/x/acme/group%2Frepo", 200],
      ["/api/v%201/x/acme/secrets%2Fkey", 403],
      ["/api/v%201/x/acme/..%2F..%2F..", 403],
      ["/api%2Fv%201/x/acme", 403],
      ["/api%2Fv%201/y/x/acme", 403],
      ["/api/v%201%2Fy/x/acme", 403],
      ["/api;a/v%201/x/acme", 403],
      ["/api/v%25201/x/acme", 403],
      ["//api/v%201/x/acme", 403],
      ["/api//x/acme", 403],
      ["/api/v%2010/x/acme", 403],
      ["/api", 403],
      ["http://api/v%201/x/acme", 403],
    ]) {
      expect((await rawRequest(url, path, ada, { method })).status, path).toBe(expected);
    }
  });

  test("under an Express mount, refuses a target that has a scheme and a host", async () => {
    const guard = await ownGuard(optionsOf(mode));
    const url = await serving(express().use("/x/acme/a", guard.connect(), (_, response) => response.end()));
    const token = await taper.child(ada, { extraDeny: "all:/x/acme/a/secret" });
    for (const [target, expected] of [
      ["/x/acme/a/open", 200],
      ["/x/acme/a/secret", 403],
      ["http://service.test/x/acme/a/secret", 403],
    ])
      expect((await rawRequest(url, target, token)).status, target).toBe(expected);
  });

  test("gives each request a principal of its own", async () => {
    const guard = await ownGuard(optionsOf(mode, { audience: "shop" }));
    const token = await taper.child(ada, { audience: "shop" });
    const spoil = (object) => {
      for (const [name, value] of Object.entries(object)) {
        if (typeof value === "object") spoil(value);
        else object[name] = "all:*";
      }
    };
    const seen = new Set();
    for (let i = 0; i < 5; i++) {
      const { principal } = await guard.check(requestFor("/x/acme", token));
      seen.add(JSON.stringify(principal));
      spoil(principal);
    }
    expect([...seen]).toEqual([expect.stringContaining('"audience":["shop"]')]);
    expect((await guard.check(requestFor("/x/corp", token))).refusal.status).toBe(403);
  });

  test("names peerAddress when the server tells it no address", async () => {
    const guard = await ownGuard(optionsOf(mode));
    const request = requestFor("/x/acme", {
      ...(await taper.child(ada, { bindToIp: true })),
      "cf-connecting-ip": "127.0.0.1",
    });
    const { refusal } = await guard.check(request);
    expect([refusal.status, refusal.body]).toEqual([401, expect.stringContaining("peerAddress")]);
    expect(refusal.headers["x-taper-cause"]).toBe("wrong_address");
    expect((await guard.check(request, { peerAddress: () => "127.0.0.1" })).principal.name).toBe("ada");
  });

  test("guards WebSocket upgrades", async () => {
    const guard = await ownGuard(optionsOf(mode, { allowPreflight: true }));
    const sockets = new WebSocketServer({ noServer: true });
    const { promise: checking, resolve: checked } = deferred();
    const held = deferred();
    const sla = (request) => {
      if (request.url !== "/x/acme/slow") return undefined;
      checked(request.socket);
      return held.promise;
    };
    const greet = vi.fn((request, socket, head) =>
      sockets.handleUpgrade(request, socket, head, (client) => client.close(1000, request.principal.subject)),
    );
    const server = createServer().on("upgrade", guard.upgrade(greet, { sla })).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    const { port } = server.address();
    const url = `http://127.0.0.1:${port}`;

    const [, reason] = await once(new WebSocket(`${url}/x/acme`, { headers: ada }), "close");
    expect(String(reason)).toBe("acme/ada");
    const upgrade = { connection: "upgrade", upgrade: "websocket" };
    expect(await rawRequest(url, "/x/acme", upgrade)).toMatchObject({
      status: 401,
      headers: { "www-authenticate": expect.any(String) },
      text: expect.stringContaining("no credentials"),
    });
    expect((await rawRequest(url, "/x/corp", { ...upgrade, ...ada })).status).toBe(403);
    expect(
      (await rawRequest(url, "/x/acme", { ...upgrade, ...PREFLIGHT }, { method: "OPTIONS" })).status,
    ).toBe(401);

    // Vitest fails the run if the reset reaches no listener.
    const client = connect(port, "127.0.0.1");
    client.write("GET /x/acme/slow HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n");
    const socket = await checking;
    client.resetAndDestroy();
    await new Promise((resolve) => socket.on("close", resolve));
    held.resolve();
    expect(greet).toHaveBeenCalledOnce();
  });
});

describe.each(Object.keys(MODES).flatMap((first) => Object.keys(MODES).map((second) => [first, second])))(
  "a request that meets a %s guard and then a %s one",
  (first, second) => {
    async function twice({ between = () => {}, sla, ...options } = {}) {
      const outer = await ownGuard(optionsOf(first, { audience: "shop" }));
      const inner = await ownGuard(optionsOf(second, { audience: "shop", ...options }));
      const meddle = (request, _, next) => {
        between(request);
        next();
      };
      const end = (_, response) => response.end();
      const url = await serving(
        express().use(outer.connect({ sla: () => "dev" }), meddle, inner.connect({ sla }), end),
      );
      return async (headers, method) => (await rawRequest(url, "/x/acme", headers, { method })).status;
    }

    test("spends one use", async () => {
      const [status, token] = [await twice(), await taper.child(ada, { usageLimit: 2 })];
      expect(await status(token), "the first use").toBe(200);
      expect(await status(token), "the second use").toBe(200);
      expect(await status(token), "no use is left").toBe(401);
    });

    test("passes the second guard's own checks", async () => {
      const token = await taper.child(ada, { usageLimit: 9, audience: "shop" });
      const rewrite = (request) => Object.assign(request, { url: "/x/corp" });
      expect(await (await twice({ audience: "blog" }))(token)).toBe(401);
      expect(await (await twice({ pathPrefix: "/x" }))(token)).toBe(403);
      expect(await (await twice({ between: rewrite }))(token)).toBe(403);
      expect(await (await twice({ sla: () => "prod" }))(token, "PUT")).toBe(403);
      expect(await (await twice({ sla: () => "dev" }))(token, "PUT")).toBe(200);
    });

    test("pays again for other credentials", async () => {
      const [own, other] = [
        await taper.child(ada, { usageLimit: 2 }),
        await taper.child(ada, { usageLimit: 1 }),
      ];
      const status = await twice({ between: (request) => Object.assign(request.headers, other) });
      expect(await status(own), "the other token's one use").toBe(200);
      expect(await status(own), "the other token has no use left").toBe(401);
    });

    test("spends one use in Hono, though a middleware replaces the request", async () => {
      const [outer, inner] = [await ownGuard(optionsOf(first)), await ownGuard(optionsOf(second))];
      const replace = (c, next) => {
        c.req.raw = new Request(c.req.raw);
        return next();
      };
      const hono = new Hono().use(outer.hono(), replace, inner.hono()).get("*", (c) => c.text(""));
      const token = await taper.child(ada, { usageLimit: 1 });
      const status = async () => (await hono.fetch(requestFor("/x/acme", token))).status;
      expect(await status(), "the one use").toBe(200);
      expect(await status(), "no use is left").toBe(401);
    });

    test("spends one use across frameworks", async () => {
      const [outer, inner] = [await ownGuard(optionsOf(first)), await ownGuard(optionsOf(second))];
      const hono = new Hono().use(inner.hono(), outer.hono()).get("*", (c) => c.text(""));
      const url = await serving(
        express().use(
          outer.connect(),
          getRequestListener(inner.fetch((request, _, env) => hono.fetch(request, env))),
        ),
      );
      const token = await taper.child(ada, { usageLimit: 3 });
      expect([(await rawRequest(url, "/x/acme", token)).status, await usesLeft(token)]).toEqual([200, 2]);
    });
  },
);

test("in Fastify the guard judges a rewritten path", async () => {
  const guard = await ownGuard(optionsOf("remote"));
  const app = fastify({ rewriteUrl: ({ url }) => url.replace("/old", "/secrets") });
  await app
    .addHook("onRequest", guard.fastify())
    .get("/*", async () => "")
    .ready();
  const url = await serving(app.routing);
  expect((await rawRequest(url, "/x/acme/new/a", ada)).status).toBe(200);
  expect((await rawRequest(url, "/x/acme/old/a", ada)).status).toBe(403);
});

test.each(["end", "flushHeaders"])(
  "a refusal that comes after %s() does not end the process",
  async (send) => {
    const middleware = (await ownGuard(optionsOf("remote"))).connect();
    const handler = vi.fn();
    const refusal = deferred();
    const url = await serving((request, response) => {
      const end = response.end.bind(response);
      middleware(request, response, handler);
      // As a timeout middleware does while Taper is slow. Vitest fails the run on an unhandled rejection.
      response.writeHead(503)[send]();
      response.end = () => refusal.resolve(end());
    });
    expect((await fetch(`${url}/x/acme`)).status).toBe(503);
    await refusal.promise;
    expect(handler).not.toHaveBeenCalled();
  },
);

test("a credential that no header can carry is a 401, and is not logged", async () => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const guard = await ownGuard(optionsOf("remote"));
  // As when a service moves a WebSocket's token from the query into the header.
  for (const junk of ["\nx", "\0", "日"]) {
    const headers = { authorization: ada.authorization + junk };
    expect((await guard.check({ method: "GET", url: "/x/acme", headers, socket: {} })).refusal.status).toBe(
      401,
    );
  }
  expect(logged).not.toHaveBeenCalled();
});

test("a callback that fails is a 500, and the handler does not run", async () => {
  const logged = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const guard = await ownGuard(optionsOf("remote"));
  for (const sla of [() => JSON.parse("{"), () => Promise.reject(new Error("no"))]) {
    const url = await serving((request, response) =>
      guard.connect({ sla })(request, response, () => response.end()),
    );
    expect((await rawRequest(url, "/x/acme", ada)).status).toBe(500);
  }
});

test.each([
  [{ "Cache-Control": "public", "x-own": "1" }],
  [["Cache-Control", "public", "x-own", "1"]],
  [
    [
      ["Cache-Control", "public"],
      ["x-own", "1"],
    ],
  ],
])("writeHead(200, %j) cannot make an X-Api-Token cacheable", async (own) => {
  const verdict = { allowed: true, reason: "", cacheMs: 0, trusted: true };
  const principal = {
    subject: "a/b",
    organization: "a",
    name: "b",
    via: "key",
    accessRule: { allow: [], deny: [] },
  };
  const fetch = async () => Response.json({ ...verdict, principal }, { headers: { "x-api-token": "short" } });
  const middleware = (await ownGuard({ url: taper.url, fetch })).connect();
  const url = await serving((request, response) =>
    middleware(request, response, () => response.writeHead(200, own).end()),
  );
  expect((await rawRequest(url, "/", bearer("t"))).headers).toMatchObject({
    "x-api-token": "short",
    "cache-control": "no-store",
    "x-own": "1",
  });
});

test("POST /guard is a checkpoint, and gives the path settings", async () => {
  const ask = (token, more) => taper.post("/guard", token, { method: "GET", path: "/x/acme", ...more });
  const bound = await taper.child(ada, { audience: "shop" });
  await refused(ask(bound), 401, "names none");
  await refused(ask(ada, { audience: "shop", requireAudience: true }), 401, "has no audience");
  await refused(ask(bound, { audience: "a b" }), 400, "audience");
  expect((await ok(ask(bound, { audience: "shop" }))).paths).toEqual({
    ambiguousPaths: "every-reading",
    extraMethods: { PROPFIND: "read" },
  });
});
