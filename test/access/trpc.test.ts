// tRPC batches, with no option set.

import { getRequestListener } from "@hono/node-server";
import { describe, expect, test } from "vitest";
import { decide } from "../../src/access/rules/decide.js";
import { parseRule } from "../../src/access/rules/rule.js";
import { asAdmin, ok } from "../support/api.js";
import { MODES, ownGuard } from "../support/guards.js";
import { sharedTaper } from "../support/runtimes.js";
import { rawRequest, serving } from "../support/serving.js";
import { trpcClient, trpcServer } from "../support/trpc.js";

const taper = sharedTaper("Node");
const NOT_ADMIN = { limitAllow: "read:/trpc/*", extraDeny: "all:/trpc/admin.*" };

const decision = (allow, deny, path, policy) =>
  decide(parseRule({ allow, deny }), { method: "GET", path }, policy);
const passes = (...args) => decision(...args).allowed;

/** A stock server runs admin.keys for each of these, under one adapter or both. */
const WAYS_TO_ADMIN = [
  "/trpc/post.list,admin.keys?batch=1",
  "/trpc/post.list%2Cadmin.keys?batch=1",
  "/trpc/post.list%2cadmin%2Ekeys?x=1&%62atch=%31",
  "/trpc/post.list,admin.keys?batch=1&batch=",
  "/trpc/post.list,admin.keys/?batch=1",
  "/trpc/post.list,admin.keys,x/y?batch=1",
  "/trpc/x/y,admin.keys?batch=1",
  "/trpc/x,y/admin.keys,z?batch=1",
  "/trpc/x/admin.keys",
];

describe("a decision", () => {
  const notAdmin = (path, policy) =>
    passes(["read:*"], ["all:/trpc/admin.*", "all:/rpc/admin.*"], path, policy);

  test.each(["batch=1", "batch=0", "batch=true", "batch[]=1", "batch%5Bx%5D=1", "[batch]=1", "a=b&batch=1"])(
    "takes ?%s for a batch, as some version of tRPC does",
    (query) => expect(notAdmin(`/trpc/post.list,admin.keys?${query}`)).toBe(false),
  );

  test.each(["", "?batches=1", "?Batch=1", "?input=batch", "?input=%26batch%3D1"])(
    "leaves a comma alone with the query '%s'",
    (query) => {
      expect(notAdmin(`/trpc/post.list,admin.keys${query}`)).toBe(true);
      expect(passes(["read:/tiles/1%2C2"], [], `/tiles/1,2${query}`)).toBe(true);
    },
  );

  test("holds a batch to the deny entries wherever the server is mounted", () => {
    for (const path of WAYS_TO_ADMIN.filter((one) => one.includes(",")))
      expect(notAdmin(path.replace("trpc", "rpc")), path).toBe(false);
    expect(passes(["read:*"], ["all:/admin.*"], "/x/y,admin.keys?batch=1")).toBe(false);
  });

  test("needs an allow entry for each member, and names the one that has none", () => {
    expect(passes(["read:/api/rpc/post.*"], [], "/api/rpc/post.list,post.count?batch=1")).toBe(true);
    expect(decision(["read:/rpc/post.*"], [], "/rpc/post.list,admin.keys?batch=1").reason).toMatch(
      /^no allow entry .* would run '\/rpc\/admin.keys'$/,
    );
    expect(passes(["read:acme"], [], "/trpc/acme/x,admin.keys?batch=1")).toBe(false);
    expect(passes(["read:acme"], [], "/rpc/acme/post.list,post.count?batch=1")).toBe(true);
    expect(passes(["read:acme"], ["all:/trpc/admin.*"], "/trpc/acme/post.list")).toBe(true);
    expect(notAdmin("/trpc/post.list,..?batch=1")).toBe(false);
  });

  test("splits every reading, since under Fastify and Next the path is decoded twice", () => {
    const policy = { ambiguousPaths: "every-reading", pathPrefix: ["api"] };
    expect(notAdmin("/api/trpc/post.list%252Cadmin.keys?batch=1", policy)).toBe(false);
    expect(notAdmin("/api/trpc/post.list%252Cpost.count?batch=1", policy)).toBe(true);
  });

  test("bounds the different members, and not the repeats", () => {
    const batch = (count, name) => `/api/trpc/${Array.from({ length: count }, (_, at) => name(at))}?batch=1`;
    expect(notAdmin(batch(1500, () => "post.byId"))).toBe(true);
    expect(notAdmin(batch(170, (at) => `post.p${at}`))).toBe(true);
    for (const path of [batch(171, (at) => `post.p${at}`), `${"/a".repeat(100)}/${",".repeat(9000)}?batch=1`])
      expect(decision(["read:*"], [], path).reason).toContain("too many different members");
  });
});

test("each of the ways to admin.keys does reach it on an unguarded server", async () => {
  const { ran, behind } = trpcServer();
  const open = { fetch: (handler) => handler, connect: () => (_, __, next) => next() };
  const urls = await Promise.all(Object.values(behind).map((listener) => serving(listener(open))));
  for (const path of WAYS_TO_ADMIN) {
    ran.length = 0;
    for (const url of urls) await rawRequest(url, path);
    expect(ran, path).toContain("admin.keys");
  }
});

describe.each(Object.keys(MODES))("a %s guard", (mode) => {
  test.each(Object.keys(trpcServer().behind))("before %s judges each member", async (adapter) => {
    const { ran, behind } = trpcServer();
    const url = await serving(behind[adapter](await ownGuard(MODES[mode](taper))));
    const token = await taper.child(asAdmin, NOT_ADMIN);
    const { post, admin } = trpcClient(`${url}/trpc`, token);
    const mixed = () => Promise.all([post.list.query(), admin.keys.query()]);
    await expect(mixed()).rejects.toThrow();
    expect(await Promise.all([post.list.query(), post.count.query()])).toEqual(["post.list", "post.count"]);
    // A remote guard now has the token in its cache.
    await expect(mixed()).rejects.toThrow();
    for (const path of WAYS_TO_ADMIN) expect((await rawRequest(url, path, token)).status, path).toBe(403);
    expect(ran).toEqual(["post.list", "post.count"]);
  });

  test("spends one use on a batch and none on a refused one, and lets no batch widen what is public", async () => {
    const guard = await ownGuard({ ...MODES[mode](taper), public: "read:/trpc/post.l*" });
    const url = await serving(getRequestListener(guard.fetch(trpcServer().fetch)));
    const once = await taper.child(asAdmin, { ...NOT_ADMIN, usageLimit: 1 });
    const statuses = [];
    for (const second of ["admin.keys", "post.count", "post.count"])
      statuses.push((await rawRequest(url, `/trpc/post.list,${second}?batch=1`, once)).status);
    expect(statuses).toEqual([403, 200, 401]);
  });
});

test("a remote guard sends Taper no more of the query, and does not rely on an older Taper to split", async () => {
  const paths = [];
  const older = (url, init) => {
    const question = JSON.parse(init.body);
    paths.push(question.path);
    return fetch(url, { ...init, body: JSON.stringify({ ...question, path: question.path.split("?")[0] }) });
  };
  const guard = await ownGuard({ ...MODES.remote(taper), fetch: older, pathPrefix: "/api" });
  const request = new Request("http://shop.example/api/trpc/post.list,admin.keys?input=private&batch=yes", {
    headers: await taper.child(asAdmin, NOT_ADMIN),
  });
  expect((await guard.check(request)).refusal.status).toBe(403);
  expect(paths).toEqual(["/trpc/post.list,admin.keys?batch=1"]);
});

test("every route that decides for a service judges each member", async () => {
  const token = await taper.child(asAdmin, NOT_ADMIN);
  const status = async (...args) => (await rawRequest(taper.url, ...args)).status;
  for (const path of [...WAYS_TO_ADMIN, "/trpc/post.list,post.count?batch=1"]) {
    const forwarded = { ...token, "x-forwarded-method": "GET", "x-forwarded-uri": path };
    const original = {
      ...token,
      "x-original-method": "GET",
      "x-original-url": `https://shop.example${path}`,
    };
    const answers = [
      await taper.allows(token, "GET", path),
      (await ok(taper.post("/guard", token, { method: "GET", path }))).allowed,
      (await status("/forward", forwarded)) === 200,
      (await status("/check/forwarded/-", forwarded)) === 200,
      (await status("/check/original/-", original)) === 200,
      (await status(`/check/envoy/-${path}`, token)) === 200,
    ];
    expect(answers, path).toEqual(Array(6).fill(!WAYS_TO_ADMIN.includes(path)));
  }
});
