import { join } from "node:path";
import express from "express";
import { beforeAll, describe, expect, test } from "vitest";
import { createGuard } from "../../src/runtime/node/guard.js";
import { asAdmin, bearer, ok, SECRET_KEY } from "../support/api.js";
import { FRAMEWORKS, MODES, service } from "../support/guards.js";
import { eventually } from "../support/processes.js";
import { ownTaper, sharedTaper } from "../support/runtimes.js";
import { scratch } from "../support/scratch.js";
import { rawRequest, serving } from "../support/serving.js";

const taper = sharedTaper("Node");
let ada;
beforeAll(async () => {
  ada = await taper.user("acme/ada", ["read:acme", "write:acme:dev"], { deny: ["all:/secrets/*"] });
});

const clock = { now: () => taper.now(), elapsed: () => 0 };

describe.each(Object.keys(MODES).flatMap((mode) => Object.keys(FRAMEWORKS).map((name) => [mode, name])))(
  "a %s guard in %s",
  (mode, framework) => {
    const start = () => service(MODES[mode](taper), framework);

    test("authenticates, decides and hands over the principal", async () => {
      const { send, status } = await start();
      const token = await taper.child(ada);
      expect(JSON.parse((await send("/x/acme?q=1", token)).text)).toEqual({
        ...{ subject: "acme/ada", organization: "acme", name: "ada", via: "token" },
        accessRule: { allow: ["read:acme", "write:acme:dev"], deny: ["all:/secrets/*"] },
        tokenId: (await ok(taper.get("/whoami", token))).id,
        expiresAtTime: taper.in(7200),
      });
      expect(await status("/x/acme", ada)).toBe(200);
      expect((await send("/x/acme")).headers["www-authenticate"]).toContain("Bearer");
      expect(await status("/x/acme", token, { method: "PUT" })).toBe(403);
      expect(await status("/x/acme", { ...token, "x-sla": "dev" }, { method: "PUT" })).toBe(200);
      for (const path of [
        "/x/corp",
        "/SECRETS/acme",
        "/%73ecrets/acme",
        "/x/acme/../../secrets/acme",
        "//secrets/acme",
        "/secrets;/acme",
        "/x/acme%2f..",
      ]) {
        expect([400, 403], path).toContain(await status(path, token));
      }
    });

    test("sees a revocation, and never caches a use-limited token", async () => {
      const { status } = await start();
      const [token, limited] = [await taper.child(ada), await taper.child(ada, { usageLimit: 2 })];
      expect(await status("/x/acme", limited), "the first use").toBe(200);
      expect(await status("/x/acme", limited), "the second use").toBe(200);
      expect(await status("/x/acme", limited), "no use is left").toBe(401);
      expect(await status("/x/acme", token)).toBe(200);
      await ok(taper.post("/logout", token), 204);
      await eventually(() => status("/x/acme", token)).toBe(401);
    });

    test("lets public requests and preflights through with no principal, if told to", async () => {
      const { send } = await service(
        { ...MODES[mode](taper), public: "read:/healthz", allowPreflight: true },
        framework,
      );
      const preflight = { origin: "https://app.test", "access-control-request-method": "PUT" };
      expect(await send("/healthz", ada)).toMatchObject({ status: 200, text: "null" });
      expect(await send("/x/acme", preflight, { method: "OPTIONS" })).toMatchObject({
        status: 200,
        text: "null",
      });
      expect((await send("/x/acme")).status).toBe(401);
    });

    test("challenges as Taper itself does", async () => {
      const { send } = await start();
      const challenge = async (headers) => (await send("/x/acme", headers)).headers["www-authenticate"];
      expect(await challenge(bearer("junk"))).toBe('Bearer realm="taper", error="invalid_token"');
      expect(await challenge({})).toBe('Basic realm="taper", charset="UTF-8", Bearer realm="taper"');
    });

    test("binds an X-Api-Token to the client's address, not its own", async () => {
      const { send, status } = await start();
      const client = { localAddress: "127.0.0.2" };
      const { headers } = await send(
        "/x/acme",
        { ...ada, ...(await taper.key(`acme/${mode}${framework.replace(/\W/g, "")}`)) },
        client,
      );
      const short = { "x-api-token": headers["x-api-token"] };
      expect((await send("/x/acme", short, client)).headers).toMatchObject({
        ...short,
        "cache-control": "no-store",
      });
      expect(await status("/x/acme", { ...short, "x-forwarded-for": "127.0.0.2" })).toBe(401);
    });
  },
);

describe("a remote guard", () => {
  test("that Taper does not trust accepts nothing that is tied to an address", async () => {
    const wary = await ownTaper("Node", { trustedProxies: undefined });
    const { send, status } = await service(MODES.remote(wary));
    const elsewhere = { localAddress: "127.0.0.2" };
    const bound = await wary.child(asAdmin, { bindToIp: true });
    expect(await send("/x", bound, elsewhere)).toMatchObject({
      status: 401,
      text: expect.stringContaining("trustedProxies"),
    });
    expect(await status("/x", bound)).toBe(200);
    const keyed = await send("/x", { ...asAdmin, ...(await wary.key("system/k")) }, elsewhere);
    expect([keyed.status, keyed.headers["x-api-token"]]).toEqual([200, undefined]);
  });

  test("fails closed on silence, nonsense, a redirect or a broken connection", async () => {
    const followed = [];
    const trap = await serving((request, response) => response.end(String(followed.push(request.url))));
    for (const url of [
      await serving(() => {}),
      await serving((_, response) => response.end('{"allowed":true}')),
      await serving((_, response) => response.writeHead(307, { location: trap }).end("{}")),
      await serving(({ socket }) => socket.destroy()),
    ]) {
      expect(await (await service({ url, timeoutMs: 200 })).status("/x/acme", ada)).toBe(503);
    }
    expect(followed).toEqual([]);
  });
});

describe("a local guard", () => {
  test("needs the store, or an explicit opt-out", async () => {
    await expect(createGuard({ secretKey: SECRET_KEY })).rejects.toThrow("revocation: false");
    await expect(createGuard({ secretKey: SECRET_KEY, store: "none" })).rejects.toThrow("revocation: false");
    await expect(
      createGuard({ secretKey: SECRET_KEY, store: `sqlite:${join(scratch(), "typo.db")}` }),
    ).rejects.toThrow("no database");
    await expect(createGuard({ revocation: false })).rejects.toThrow("secretKey");
  });

  test("with no store refuses what it cannot check", async () => {
    const { status } = await service({ secretKey: SECRET_KEY, revocation: false, clock });
    const key = await taper.key("acme/pairs");
    expect(await status("/x/acme", await taper.child(ada))).toBe(200);
    expect(await status("/x/acme", await taper.child(ada, { usageLimit: 1 }))).toBe(501);
    expect(await status("/x/acme", await taper.child({ ...ada, ...key }, { refresh: true }))).toBe(401);
  });
});

test("in Express the guard judges a rewritten path, and no handler can make an X-Api-Token cacheable", async () => {
  const guard = await createGuard(MODES.remote(taper));
  const rewrite = (request, _, next) => {
    request.url = request.url.replace("/x/acme", "");
    next();
  };
  const url = await serving(
    express().use(rewrite, guard.connect(), (_, response) => response.set("cache-control", "public").end()),
  );
  expect((await rawRequest(url, "/x/acme/secrets/acme", ada)).status).toBe(403);
  const { headers } = await rawRequest(url, "/y/acme", { ...ada, ...(await taper.key("acme/cached")) });
  expect(headers).toMatchObject({ "x-api-token": expect.any(String), "cache-control": "no-store" });
});
