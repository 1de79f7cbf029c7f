import { beforeAll, describe, expect, test } from "vitest";
import { ROUTES } from "../../../src/http/route-table.js";
import { asAdmin, bearer, ok, PASSWORD, refused, SELF_SERVICE } from "../../support/api.js";
import { ownTaper, RUNTIMES, sharedTaper } from "../../support/runtimes.js";

describe.each(RUNTIMES)("manage: false on %s", (runtime) => {
  const taper = sharedTaper(runtime, { requireApiKey: "NO" });
  const patch = (user, ...operations) => ok(taper.send("PATCH", `/users/${user}`, asAdmin, operations));
  const cannotManage = (caller) => refused(taper.get("/users/acme", caller), 403, "manage");
  let ada;
  beforeAll(async () => {
    ada = await taper.user("acme/ada", ["all:*"]);
  });

  test("children inherit it, and cannot ask to have it back", async () => {
    const { token, manage } = await taper.login(ada, { manage: false });
    const child = await taper.child(bearer(token));
    expect(manage, "the parent").toBe(false);
    expect((await ok(taper.get("/whoami", child))).manage, "the child").toBe(false);
    await cannotManage(child);
    await refused(taper.post("/login", child, { manage: true }), 403, "manage");
    expect(await taper.allows(child, "DELETE", "/users/of/another/service")).toBe(true);
    await ok(taper.forward(child, "DELETE", "/users/acme/ada"));

    const free = await taper.child(await taper.child(ada, { manage: true }));
    expect(await ok(taper.get("/whoami", free))).not.toHaveProperty("manage");
    await ok(taper.get("/users/acme", free));
  });

  test("a pair keeps it through a refresh", async () => {
    const { refreshToken } = await taper.login(ada, { manage: false, refresh: true });
    await cannotManage(bearer((await ok(taper.post("/refresh", {}, { refreshToken }))).token));
  });

  test("it revokes and introspects itself and its descendants, and no other token", async () => {
    const parent = await taper.token(ada);
    const job = await taper.child(bearer(parent), { manage: false });
    const child = await taper.token(job);
    const form = (token) => new URLSearchParams({ token });
    await refused(taper.post("/revoke", job, { token: parent }), 403, "manage");
    for (const path of ["/oauth/revoke", "/oauth/introspect"])
      expect((await taper.post(path, job, form(parent))).body.error_description).toContain("manage");
    expect((await ok(taper.post("/oauth/introspect", job, form(child)))).active).toBe(true);
    await ok(taper.post("/revoke", job, { token: child }), 204);
    await ok(taper.post("/logout", job), 204);
    expect(await taper.status(bearer(parent))).toBe(200);
  });

  test("on a user it binds the password, and a change revokes their tokens", async () => {
    const bob = await taper.user("acme/bob");
    const before = await taper.child(bob);
    const { resourceVersion } = await ok(taper.get("/users/acme/bob", asAdmin));
    const changed = await ok(taper.put("/users/acme/bob", asAdmin, { manage: false, resourceVersion }));
    expect([changed.manage, await taper.status(before)]).toEqual([false, 401]);
    await cannotManage(bob);
    await refused(taper.post("/login", bob, { manage: true }), 403, "manage");

    expect((await patch("acme/bob", { op: "add", path: "/groups/-", value: "ci" })).manage).toBe(false);
    const restricted = await taper.child(bob);
    await cannotManage(restricted);
    const current = await ok(taper.get("/users/acme/bob", asAdmin));
    await ok(taper.put("/users/acme/bob", asAdmin, { ...current, manage: true }));
    expect(await taper.status(restricted)).toBe(401);
    await ok(taper.get("/users/acme", bob));
  });

  test("on an API key it binds whatever comes with the key, or from it", async () => {
    const key = await taper.key("acme/job", { accessRule: { allow: "all:*" }, manage: false });
    expect((await ok(taper.get("/apikeys/acme/job", asAdmin))).manage).toBe(false);
    const apiToken = { "x-api-token": (await taper.get("/whoami", key)).headers.get("x-api-token") };
    const [free, withKey] = [await taper.token(ada), { ...ada, ...key }];
    for (const caller of [key, apiToken, withKey, { ...bearer(free), ...key }]) {
      await cannotManage(caller);
      await cannotManage(await taper.child(caller));
    }
    await refused(taper.post("/revoke", key, { token: free }), 403, "manage");
  });

  test("a use-limited token changes no user and no provider key, and spends nothing by trying", async () => {
    const once = await taper.child(ada, { usageLimit: 1 });
    const key = { key: "k".repeat(32), algorithm: "A256GCM" };
    for (const [method, path, body] of [
      ["PUT", "/users/acme/new", { password: PASSWORD }],
      ["PATCH", "/users/acme/ada", [{ op: "add", path: "/accessRule/allow/-", value: "read:acme" }]],
      ["DELETE", "/users/acme/ada"],
      ["POST", `${SELF_SERVICE}/encryption-key`, key],
      ["DELETE", `${SELF_SERVICE}/encryption-key`],
    ])
      await refused(taper.send(method, path, once, body), 403, "use-limited");
    await ok(taper.get("/users/acme/ada", once));
  });
});

test("childrenMayManage=false holds for every re-issued token, old ones included", async () => {
  const before = await ownTaper("Node");
  const old = await before.child(await before.child(asAdmin));
  const taper = await ownTaper("Node", { childrenMayManage: false, store: `sqlite:${before.file}` });
  const first = await taper.child(asAdmin);
  const child = await taper.child(first);
  await ok(taper.get("/users/acme", first));
  for (const caller of [old, child]) await refused(taper.get("/users/acme", caller), 403, "manage");
  await refused(before.get("/users/acme", child), 403, "manage");
  await refused(taper.post("/login", first, { manage: true }), 403, "childrenMayManage");
});

describe("every route", () => {
  const taper = sharedTaper("Node");
  const KEPT = [
    ...["/login", "/refresh", "/logout", "/whoami", "/authorize", "/forward", "/guard", "/oauth/token"],
    ...["/check/forwarded/:audience{.+}", "/check/original/:audience{.+}"],
    ...["/signin/:provider", "/token-state", "/guard/batch"],
    "/check/envoy/:audience/:path{.+}",
    ...["/oauth/authorize", "/password", "/healthz", "/readyz", "/capabilities", "/metrics", "/openapi"],
    ...["generate", "verify/:token{.+}", "public-key"].map((path) => `${SELF_SERVICE}/${path}`),
  ];

  test.each(ROUTES)(
    "$method $path is on the side that it declares",
    async ({ method, path, manages, form }) => {
      expect(manages === false).toBe(
        KEPT.includes(path) || /^\/(\.well-known|check)\//.test(path) || path.endsWith("/login"),
      );
      const token = await taper.token(asAdmin);
      const aboutToken = form ? new URLSearchParams({ token }) : { token };
      const send = (caller) =>
        taper.send(
          method === "ANY" ? "GET" : method,
          path.replace(/:\w+(\{.*\})?/g, "x"),
          caller,
          manages === "others" && method === "POST" ? aboutToken : undefined,
        );
      const namesManage = ({ status, text }) => status === 403 && text.includes("manage: false");
      expect(namesManage(await send(await taper.child(asAdmin, { manage: false })))).toBe(manages !== false);
      expect(namesManage(await send(await taper.child(asAdmin)))).toBe(false);
    },
  );
});
