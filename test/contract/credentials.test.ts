import { expect, test } from "vitest";
import { asAdmin, basic, bearer, ok, refused } from "../support/api.js";
import { ownTaper, sharedTaper } from "../support/runtimes.js";

const taper = sharedTaper("Node");

test.each(["x-access-token", "oauth2", "ada@example.org", ""])(
  "a token is a Basic password for the user %j",
  async (user) => {
    const token = await taper.token(asAdmin, { limitAllow: "read:acme" });
    await ok(taper.forward(basic(user, token), "GET", "/projects/acme"));
    await ok(taper.forward(basic(user, token), "PUT", "/projects/acme"), 403);
  },
);

test("a token is nobody's password, and a forgotten organisation is still explained", async () => {
  await refused(
    taper.get("/whoami", basic("system/admin", await taper.token(asAdmin))),
    401,
    "wrong user name",
  );
  await refused(taper.get("/whoami", basic("admin")), 401, "<org>/<user>");
});

test("an API key that works alone is a Bearer token too", async () => {
  const [alone, plain] = [
    await taper.key("acme/scraper", { accessRule: { allow: "read:/metrics" } }),
    await taper.key("acme/plain"),
  ];
  await ok(taper.get("/metrics", bearer(alone["x-api-key"])));
  expect(await taper.status({ ...bearer(alone["x-api-key"]), ...alone })).toBe(200);
  await refused(taper.get("/whoami", { ...bearer(alone["x-api-key"]), ...plain }), 401, "two different");
  await refused(taper.get("/whoami", bearer(plain["x-api-key"])), 401, "no accessRule");
});

test("a label follows a token and its children into /whoami and the audit log, as plain text", async () => {
  const parent = await taper.child(asAdmin, { label: 'build "7" \u202e✓' });
  const [heir, named] = [await taper.child(parent), await taper.child(parent, { label: "label:test" })];
  const { id } = await ok(taper.get("/whoami", parent));
  expect(await ok(taper.get("/whoami", heir))).toMatchObject({ label: 'build "7" \u202e✓', parentId: id });
  expect(await ok(taper.get("/whoami", named))).toMatchObject({ label: "label:test", parentId: id });
  await expect.poll(taper.log).toContain(`"tokenId":"${id}","label":"build \\"7\\" \\u202e✓"`);
  await ok(taper.post("/logout", parent), 204);
  expect(await taper.status(named)).toBe(401);
  for (const label of ["", "a\nb", "x".repeat(65), "taper_key_0a"])
    await refused(taper.post("/login", asAdmin, { label }), 400, "label");
});

test("/whoami shows every binding", async () => {
  const key = await taper.key("acme/web", { allowedIps: "127.0.0.0/8" });
  const token = await taper.child(
    { ...(await taper.user("acme/ada")), ...key },
    { refresh: true, bindToIp: true, audience: "shop" },
  );
  expect(await ok(taper.get("/whoami", { ...token, ...key }))).toMatchObject({
    ...{
      boundIp: "127.0.0.1",
      allowedIps: ["127.0.0.0/8"],
      manage: false,
      aud: ["shop"],
      apiKeyRequired: true,
    },
    apiKeyId: (await ok(taper.get("/apikeys/acme/web", asAdmin))).id,
    pairId: (await ok(taper.get("/tokens/acme/ada", asAdmin))).items[0].id,
  });
});

test("with requireApiKeyWithPassword, a password alone counts on no front, except in the system organisation", async () => {
  const strict = await ownTaper("Node", { requireApiKeyWithPassword: true });
  const [ada, key] = [await strict.user("acme/ada"), await strict.key("acme/web")];
  const grant = new URLSearchParams({
    grant_type: "client_credentials",
    client_id: "acme/ada",
    client_secret: "correct horse",
  });
  const fronts = (extra) => [
    strict.post("/login", { ...ada, ...extra }),
    strict.forward({ ...ada, ...extra }, "GET", "/x/acme"),
    strict.post("/guard", { ...ada, ...extra }, { method: "GET", path: "/x/acme" }),
    strict.post("/oauth/token", extra, grant),
  ];
  for (const { status, text } of await Promise.all(fronts({})))
    expect([status, text.includes("API key")]).toEqual([401, true]);
  await refused(strict.get("/whoami", basic("acme/ada", "a wrong guess")), 401, "API key");
  for (const answer of fronts(key)) await ok(answer);
  expect(await strict.status(await strict.child({ ...ada, ...key }))).toBe(200);
});
